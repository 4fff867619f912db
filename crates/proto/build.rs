use std::error::Error;

const ROOT: &str = "../../proto";

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed={ROOT}");
    tonic_prost_build::compile_fds(protox::compile(
        ["flowpick/v1/service.proto", "flowpick/v1/checkpoint.proto"],
        [ROOT],
    )?)?;
    Ok(())
}
