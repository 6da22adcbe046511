#![no_main]

cache_fuzz::target!(sql);
