//! Joins a check of `tests/property` to libFuzzer.

use std::fs;
use std::path::Path;

pub use cache_property_tests as checks;

/// Defines the fuzzer for one module of the checks. Without cargo-fuzz, it is a program that checks
/// the files that it is given.
#[macro_export]
macro_rules! target {
    ($name:ident) => {
        use $crate::checks::$name::TARGET;

        fn sow() {
            $crate::sow(stringify!($name), &TARGET);
        }

        fn check(bytes: &[u8]) {
            (TARGET.check)(bytes);
        }

        #[cfg(fuzzing)]
        libfuzzer_sys::fuzz_target!(init: sow(), |bytes: &[u8]| check(bytes));

        #[cfg(not(fuzzing))]
        fn main() {
            sow();
            for file in std::env::args_os().skip(1) {
                check(&std::fs::read(file).unwrap());
            }
        }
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
