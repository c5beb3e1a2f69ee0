//! Gives the library the vendor's soname.

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    println!("cargo::rustc-cdylib-link-arg=-Wl,-soname,libairspy.so.0");
    // Plug-in hosts unload their modules, and a thread of ours may still be winding down by then.
    println!("cargo::rustc-cdylib-link-arg=-Wl,-z,nodelete");
}
