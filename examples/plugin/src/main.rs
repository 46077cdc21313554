//! The whole of grindgate, with a driver of its own.

mod udp;

fn main() -> std::process::ExitCode {
    let mut drivers = grindgate::drivers();
    drivers.register::<udp::Config>();
    grindgate::main(drivers)
}
