//! Moves the calling thread into a network namespace that has no name, and so ends with its last user.

use std::fs::{self, File};
use std::marker::PhantomData;

use nix::sched::{CloneFlags, setns, unshare};
use nix::unistd::{getegid, geteuid};

use crate::error::Context;
use crate::{Error, Result};

#[derive(Debug)]
pub(crate) struct Namespace {
    previous: File,
    /// A namespace is a property of one thread.
    not_send: PhantomData<*const ()>,
}

impl Namespace {
    pub(crate) fn enter() -> Result<Self> {
        let previous = File::open("/proc/thread-self/ns/net").to("open the current network namespace")?;
        if let Err(refusal) = unshare(CloneFlags::CLONE_NEWNET) {
            enter_with_user_namespace()
                .map_err(|_| Error::Rights { action: "create a network namespace", cause: refusal.into() })?;
        }
        // New interfaces would send router solicitations and multicast reports. This fails on a kernel without IPv6,
        // where they do not, and under a read-only /proc/sys, where those few frames have to be put up with.
        let _ = fs::write("/proc/sys/net/ipv6/conf/default/disable_ipv6", "1");
        Ok(Self { previous, not_send: PhantomData })
    }
}

/// The kernel allows this only while the process has a single thread.
fn enter_with_user_namespace() -> std::io::Result<()> {
    let (user, group) = (geteuid(), getegid());
    unshare(CloneFlags::CLONE_NEWUSER | CloneFlags::CLONE_NEWNET)?;
    fs::write("/proc/self/setgroups", "deny")?;
    fs::write("/proc/self/uid_map", format!("0 {user} 1"))?;
    fs::write("/proc/self/gid_map", format!("0 {group} 1"))
}

impl Drop for Namespace {
    fn drop(&mut self) {
        // There is no way back out of a user namespace. The network then goes when the thread does.
        let _ = setns(&self.previous, CloneFlags::CLONE_NEWNET);
    }
}
