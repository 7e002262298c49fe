//! The processor's cycle counter as a clock: a few nanoseconds to read, where the kernel's takes twenty.
#![allow(unsafe_code)]

use std::time::Instant;

/// The counter is trusted for about this many cycles after each look at the kernel's clock, so no
/// error can build up, even when a virtual machine moves to another host.
const TRUSTED_CYCLES: u64 = 1 << 26;
/// A look that takes longer than this was interrupted, and says nothing of the counter's rate.
const CLEAN_LOOK_CYCLES: u64 = 2000;
const FRACTION_BITS: u32 = 24;

#[cfg(target_arch = "x86_64")]
mod counter {
    use std::arch::x86_64::{__cpuid, _rdtsc};

    /// Whether it runs at one rate whatever the processor's speed.
    pub fn is_steady() -> bool {
        const POWER_LEAF: u32 = 0x8000_0007;
        __cpuid(0x8000_0000).eax >= POWER_LEAF && __cpuid(POWER_LEAF).edx & 1 << 8 != 0
    }

    #[inline(always)]
    pub fn read() -> u64 {
        // SAFETY: every x86-64 processor has the instruction, and it touches no memory.
        unsafe { _rdtsc() }
    }
}

#[cfg(not(target_arch = "x86_64"))]
mod counter {
    pub fn is_steady() -> bool {
        false
    }

    pub fn read() -> u64 {
        0
    }
}

pub struct Stopwatch {
    origin: Instant,
    uses_counter: bool,
    /// The counter and the nanoseconds at the last clean look.
    anchor_cycles: u64,
    anchor_nanos: u64,
    /// Nanoseconds per cycle, in fixed point; zero until two looks have measured it.
    rate: u64,
}

impl Stopwatch {
    pub fn start() -> Self {
        Self {
            uses_counter: counter::is_steady(),
            origin: Instant::now(),
            anchor_cycles: counter::read(),
            anchor_nanos: 0,
            rate: 0,
        }
    }

    pub fn uses_counter(&self) -> bool {
        self.uses_counter
    }

    /// The nanoseconds since the start. A reading may be a hair earlier than the one before it.
    #[inline]
    pub fn nanos(&mut self) -> u64 {
        if self.rate != 0 {
            let cycles = counter::read().wrapping_sub(self.anchor_cycles);
            if cycles < TRUSTED_CYCLES {
                return self.anchor_nanos + ((cycles * self.rate) >> FRACTION_BITS);
            }
        }
        self.ask_kernel()
    }

    fn ask_kernel(&mut self) -> u64 {
        let before = counter::read();
        let nanos = self.origin.elapsed().as_nanos() as u64;
        let cycles = before.wrapping_sub(self.anchor_cycles);
        if self.uses_counter
            && cycles >= TRUSTED_CYCLES
            && counter::read().wrapping_sub(before) < CLEAN_LOOK_CYCLES
        {
            let rate =
                (u128::from(nanos - self.anchor_nanos) << FRACTION_BITS) / u128::from(cycles);
            // Counters run at between 100 MHz and 10 GHz; anything else means that this one jumped.
            let is_plausible = ((1 << FRACTION_BITS) / 10..10 << FRACTION_BITS).contains(&rate);
            self.rate = if is_plausible { rate as u64 } else { 0 };
            self.anchor_cycles = before;
            self.anchor_nanos = nanos;
        }
        nanos
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn stays_with_the_kernels_clock() {
        let mut watch = Stopwatch::start();
        while watch.origin.elapsed().as_millis() < 200 {
            let before = watch.origin.elapsed().as_nanos() as u64;
            let reading = watch.nanos();
            let after = watch.origin.elapsed().as_nanos() as u64;
            assert!((before.saturating_sub(1_000_000)..=after + 1_000_000).contains(&reading));
        }
    }
}
