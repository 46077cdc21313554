//! `grindgate simulate`.

#[derive(clap::Args)]
pub(crate) struct Args {}

pub(crate) fn run(_: Args) -> anyhow::Result<()> {
    Err(crate::failure::bad_input("this command is not built yet"))
}
