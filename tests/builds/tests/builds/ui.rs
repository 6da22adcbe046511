//! Programs that must not compile. `TRYBUILD=overwrite` rewrites their expected output.

#[test]
fn each_case_fails_with_the_output_beside_it() {
    trybuild::TestCases::new().compile_fail("ui/*/main.rs");
}
