//! A real broker and the real binary, on free loopback ports. Everything stops when it is dropped.

#![allow(dead_code, reason = "the tests and each benchmark use their own share of it")]

mod browser;
mod gate;
mod plant;
mod process;
mod workshop;

#[allow(unused_imports, reason = "as above")]
pub use {
    browser::Browser,
    gate::Gate,
    plant::{Plant, agent},
    process::*,
    workshop::*,
};
