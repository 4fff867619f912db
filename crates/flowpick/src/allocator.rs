//! Keeps the C library from holding on to freed memory.

/// Has large blocks go back to the system when they are freed. By default glibc raises its limit for that to the
/// largest block seen, and each thread that has once summed a window then keeps tens of megabytes for good.
#[allow(unsafe_code)]
pub(crate) fn return_large_blocks() {
    #[cfg(target_env = "gnu")]
    for (setting, bytes) in [(nix::libc::M_MMAP_THRESHOLD, 1 << 20), (nix::libc::M_TRIM_THRESHOLD, 2 << 20)] {
        // SAFETY: mallopt takes two integers, checks them, and changes its settings under the allocator's own lock.
        unsafe { nix::libc::mallopt(setting, bytes) };
    }
}
