#![no_main]

cache_fuzz::target!(quantity);
