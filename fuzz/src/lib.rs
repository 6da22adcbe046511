//! Joins a check of `tests/property` to libFuzzer.

use std::fs;
use std::path::Path;

pub use cache_property_tests as checks;

/// Defines the fuzzer for one module of the checks.
#[macro_export]
macro_rules! target {
    ($name:ident) => {
        use $crate::checks::$name::TARGET;
        libfuzzer_sys::fuzz_target!(init: $crate::sow(stringify!($name), &TARGET), |bytes: &[u8]| {
            (TARGET.check)(bytes);
        });
    };
}

/// Writes the target's seeds and its dictionary, which libFuzzer reads next.
pub fn sow(name: &str, target: &checks::Target) {
    let corpus = Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("corpus")
        .join(name);
    fs::create_dir_all(&corpus).unwrap();
    for (at, seed) in (target.seeds)().iter().enumerate() {
        fs::write(corpus.join(format!("seed-{at}")), seed).unwrap();
    }
    let line = |word: &[u8]| {
        let escaped: String = word.iter().map(|byte| format!("\\x{byte:02x}")).collect();
        format!("\"{escaped}\"\n")
    };
    let words: String = target.words().map(line).collect();
    fs::write(corpus.with_extension("dict"), words).unwrap();
}
