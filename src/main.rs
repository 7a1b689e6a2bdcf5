/// A scan's large buffers are used again, and not fetched from the system page by page for every scan.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    formwatch::run()
}
