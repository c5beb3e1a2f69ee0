//! Compiles the driver's C++ into the library, and links it against SoapySDR.

fn main() {
    println!("cargo::rerun-if-changed=driver.cpp");
    println!("cargo::rerun-if-changed=bridge.h");
    // SoapySDR unloads its modules, and a thread of ours may still be winding down by then.
    println!("cargo::rustc-cdylib-link-arg=-Wl,-z,nodelete");

    let mut probe = pkg_config::Config::new();
    let Ok(soapy) = probe.atleast_version("0.8").cargo_metadata(false).probe("SoapySDR") else {
        // The rest of the workspace must build without SoapySDR. A missing file makes cargo look again.
        println!("cargo::rerun-if-changed=until-soapysdr-is-installed");
        println!("cargo::warning=the SoapySDR driver is left empty; install libsoapysdr-dev to build it");
        return;
    };
    cc::Build::new()
        .cpp(true)
        .std("c++17")
        .includes(&soapy.include_paths)
        .define("AIRSPYD_VERSION", concat!('"', env!("CARGO_PKG_VERSION"), '"'))
        .file("driver.cpp")
        // Nothing refers to it: it registers itself when the module is loaded.
        .link_lib_modifier("+whole-archive")
        .compile("driver");
    for path in &soapy.link_paths {
        println!("cargo::rustc-link-search=native={}", path.display());
    }
    for library in &soapy.libs {
        println!("cargo::rustc-link-lib={library}");
    }
}
