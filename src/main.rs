//! The `respd` binary.

#[global_allocator]
static ALLOCATOR: respd::binary::Allocator = respd::binary::Allocator;

fn main() -> std::process::ExitCode {
    respd::binary::main()
}
