fn main() {
    cache_schema::build("cache.toml");
}
