mod controller;
mod faults;
mod pure;
#[path = "../../../driver/tests/support/reader.rs"]
mod reader;
#[path = "../../../driver/tests/support/seeds.rs"]
mod seeds;
#[path = "../../../driver/tests/support/server.rs"]
mod server;
mod writes;
