//! Makes `Py_3_12` and its kin available to `cfg`.

fn main() {
    pyo3_build_config::use_pyo3_cfgs();
}
