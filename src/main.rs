//! The `realitycheck` command.

// It backs large blocks with huge pages, which spares the sums most of their page faults.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    realitycheck::main()
}
