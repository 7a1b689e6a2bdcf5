#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| formwatch::fuzzing::read("npy", bytes));
