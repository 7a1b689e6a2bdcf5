//! A real broker and the real binary, on free loopback ports. Everything stops when it is dropped.

#![allow(dead_code, reason = "the tests and each benchmark use their own share of it")]

mod plant;
mod process;
mod workshop;

pub use plant::Plant;
pub use process::{Running, free_port, wait_for};
pub use workshop::{BINARY, Workshop};
