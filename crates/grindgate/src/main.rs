fn main() -> std::process::ExitCode {
    grindgate::main(grindgate::drivers())
}
