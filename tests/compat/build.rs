//! Generates the schemas that the frozen programs take through `include_schema!`.

fn main() {
    cache_schema::build("v0_1/small.toml");
}
