//! Counts a capture's packets, and says how fast they were read: `count CAPTURE`.

use std::hint::black_box;
use std::process::ExitCode;
use std::time::Instant;

use flowpick_packet::{Capture, CaptureError};

fn main() -> ExitCode {
    let (mut packets, mut ip_packets, mut ip_bytes) = (0_u64, 0_u64, 0_u64);
    let start = Instant::now();
    let mut count = |path: String| -> Result<(), CaptureError> {
        for packet in Capture::open(path)? {
            let (_, headers) = black_box(packet?);
            packets += 1;
            if headers.key.is_some() {
                ip_packets += 1;
                ip_bytes += u64::from(headers.length);
            }
        }
        Ok(())
    };
    let result = count(std::env::args().nth(1).unwrap_or_else(|| "-".to_owned()));
    let speed = packets as f64 / start.elapsed().as_secs_f64() / 1e6;
    println!(
        "{packets} packets, {ip_packets} with IP in {ip_bytes} bytes, read at {speed:.1} million packets a second"
    );
    result.inspect_err(|error| eprintln!("error: {error}")).map_or(ExitCode::FAILURE, |()| ExitCode::SUCCESS)
}
