//! libFuzzer on the target that FUZZ_TARGET names. It first puts the target's seeds into the folder FUZZ_CORPUS.

#![no_main]

use std::path::Path;
use std::sync::LazyLock;
use std::{env, fs};

use flowpick_fuzz::{TARGETS, Target};

static TARGET: LazyLock<&Target> = LazyLock::new(|| {
    let name = env::var("FUZZ_TARGET").unwrap_or_default();
    let target = TARGETS.iter().find(|target| target.name == name);
    target.unwrap_or_else(|| panic!("FUZZ_TARGET is {name:?}, and not one of {:?}", TARGETS.map(|target| target.name)))
});

fn plant_seeds() {
    let Some(corpus) = env::var_os("FUZZ_CORPUS") else { return };
    for (number, seed) in (TARGET.seeds)().into_iter().enumerate() {
        fs::write(Path::new(&corpus).join(format!("seed-{number}")), seed).expect("the corpus takes a seed");
    }
}

libfuzzer_sys::fuzz_target!(init: plant_seeds(), |input: &[u8]| {
    (TARGET.check)(input);
});
