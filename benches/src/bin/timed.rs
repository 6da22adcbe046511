//! The benchmarks, on the system's allocator.

fn main() -> std::process::ExitCode {
    cache_bench::main()
}
