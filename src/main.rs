fn main() -> std::process::ExitCode {
    formwatch::run()
}
