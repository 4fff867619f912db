//! Whole Ethernet frames in and out of one interface.

use std::io::{self, IoSliceMut};
use std::os::fd::{AsRawFd, OwnedFd};

use nix::errno::Errno;
use nix::sys::socket::{
    self, AddressFamily, ControlMessageOwned, LinkAddr, MsgFlags, SockFlag, SockProtocol, SockType,
};
use nix::sys::time::TimeVal;
use nix::{libc, setsockopt_impl};

/// Where a VLAN tag starts: after the two addresses.
pub(crate) const TAG_OFFSET: usize = 12;

/// `PACKET_AUXDATA`, for which nix has no name.
#[derive(Debug, Clone, Copy)]
struct AuxiliaryData;
setsockopt_impl!(AuxiliaryData, libc::SOL_PACKET, libc::PACKET_AUXDATA, bool, socket::sockopt::SetBool);

#[derive(Debug)]
pub(crate) struct Wire {
    socket: OwnedFd,
    pub(crate) mac: [u8; 6],
}

impl Wire {
    pub(crate) fn open(interface: &str) -> io::Result<Self> {
        let mut addresses = nix::ifaddrs::getifaddrs()?.filter(|entry| entry.interface_name == interface);
        let link = addresses.find_map(|entry| entry.address?.as_link_addr().copied()).ok_or(Errno::ENODEV)?;
        let socket =
            socket::socket(AddressFamily::Packet, SockType::Raw, SockFlag::SOCK_CLOEXEC, SockProtocol::EthAll)?;
        socket::bind(socket.as_raw_fd(), &link)?;
        socket::setsockopt(&socket, AuxiliaryData, &true)?;
        socket::setsockopt(&socket, socket::sockopt::RcvBuf, &(4 << 20))?;
        // Until it was bound, the socket heard every interface.
        while socket::recv(socket.as_raw_fd(), &mut [0], MsgFlags::MSG_DONTWAIT).is_ok() {}
        socket::setsockopt(&socket, socket::sockopt::ReceiveTimeout, &TimeVal::new(0, 50_000))?;
        // Not the interface's own address, so that the kernel leaves the frames alone.
        let [.., high, low] = link.ifindex().to_be_bytes();
        Ok(Self { socket, mac: [0x02, 0, 0, 0, high, low] })
    }

    pub(crate) fn send(&self, frame: &[u8]) -> io::Result<()> {
        socket::send(self.socket.as_raw_fd(), frame, MsgFlags::empty())?;
        Ok(())
    }

    /// The next frame as it was on the wire, or `None` if none arrived for a moment.
    pub(crate) fn receive(&self, buffer: &mut [u8]) -> Option<Vec<u8>> {
        let mut control = nix::cmsg_space!(libc::tpacket_auxdata);
        let mut parts = [IoSliceMut::new(buffer)];
        let message =
            socket::recvmsg::<LinkAddr>(self.socket.as_raw_fd(), &mut parts, Some(&mut control), MsgFlags::empty())
                .ok()?;
        if message.address?.pkttype() == libc::PACKET_OUTGOING {
            return None;
        }
        let tag = message.cmsgs().ok()?.find_map(|control| match control {
            ControlMessageOwned::Unknown(unknown) => removed_tag(&unknown.data_bytes),
            _ => None,
        });
        let length = message.bytes;
        let (addresses, rest) = buffer[..length].split_at_checked(TAG_OFFSET)?;
        Some([addresses, tag.as_ref().map_or(&[], |tag| &tag[..]), rest].concat())
    }
}

/// The kernel takes the outer tag off every frame, and reports it in a `tpacket_auxdata`.
fn removed_tag(data: &[u8]) -> Option<[u8; 4]> {
    let half = |offset: usize| Some(u16::from_ne_bytes(*data.get(offset..)?.first_chunk()?).to_be_bytes());
    let status = u32::from_ne_bytes(*data.first_chunk()?);
    let protocol = half(std::mem::offset_of!(libc::tpacket_auxdata, tp_vlan_tpid))?;
    let control = half(std::mem::offset_of!(libc::tpacket_auxdata, tp_vlan_tci))?;
    (status & libc::TP_STATUS_VLAN_VALID != 0).then_some([protocol[0], protocol[1], control[0], control[1]])
}
