//! Refuses interpreters that the extension cannot run on, sets `Py_3_12` and its kin, and says how to link to CPython.

use std::path::Path;
use std::{env, fs};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    pyo3_build_config::use_pyo3_cfgs();
    let config = pyo3_build_config::get();
    if config.is_free_threaded() {
        println!("cargo::error=attrium needs the GIL, and this is a free-threaded CPython: build for a standard one");
    }
    let mut link = String::new();
    // On Windows PyO3 names the DLL on each block of declarations, and gives the linker no import library.
    if let (Some(dll), "windows") = (config.lib_name(), &*env::var("CARGO_CFG_TARGET_OS")?) {
        let is_decorated = env::var("CARGO_CFG_TARGET_ARCH")? == "x86";
        let naming = if is_decorated { r#", import_name_type = "undecorated""# } else { "" };
        link = format!(r#"#[link(name = "{dll}", kind = "raw-dylib"{naming})]"#);
    }
    let text =
        format!(r#"macro_rules! from_cpython {{ ($($item:tt)*) => {{ {link} unsafe extern "C" {{ $($item)* }} }} }}"#);
    Ok(fs::write(Path::new(&env::var("OUT_DIR")?).join("from_cpython.rs"), text)?)
}
