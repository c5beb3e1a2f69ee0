//! The introspection data of an object, made from the tables that also serve its calls.

use std::fmt::{self, Write};

use super::{
    members::{Arguments, Method, SIGNALS},
    objects::{self, Interfaces},
};

const DOCTYPE: &str = r#"<!DOCTYPE node PUBLIC "-//freedesktop//DTD D-BUS Object Introspection 1.0//EN"
 "http://www.freedesktop.org/standards/dbus/1.0/introspect.dtd">"#;

/// No name here needs escaping: none comes from a user.
pub fn describe(interfaces: &Interfaces, children: &[String]) -> String {
    let mut xml = String::new();
    let _ = write_node(&mut xml, interfaces, children);
    xml
}

fn write_node(xml: &mut String, interfaces: &Interfaces, children: &[String]) -> fmt::Result {
    writeln!(xml, "{DOCTYPE}\n<node>")?;
    for (&interface, properties) in interfaces {
        writeln!(xml, r#"  <interface name="{interface}">"#)?;
        for method in Method::ALL.iter().filter(|method| method.interface() == interface) {
            writeln!(xml, r#"    <method name="{}">"#, method.name())?;
            write_arguments(xml, method.inputs(), r#" direction="in""#)?;
            write_arguments(xml, method.outputs(), r#" direction="out""#)?;
            writeln!(xml, "    </method>")?;
        }
        for signal in SIGNALS.iter().filter(|signal| signal.interface == interface) {
            writeln!(xml, r#"    <signal name="{}">"#, signal.name)?;
            write_arguments(xml, signal.arguments, "")?;
            writeln!(xml, "    </signal>")?;
        }
        for (name, value) in properties {
            let access = if objects::setting(interface, name).is_some() { "readwrite" } else { "read" };
            writeln!(
                xml,
                r#"    <property name="{name}" type="{}" access="{access}"/>"#,
                value.value_signature()
            )?;
        }
        writeln!(xml, "  </interface>")?;
    }
    children.iter().try_for_each(|child| writeln!(xml, r#"  <node name="{child}"/>"#))?;
    writeln!(xml, "</node>")
}

fn write_arguments(xml: &mut String, arguments: Arguments, direction: &str) -> fmt::Result {
    let write = |(name, signature): &(&str, &str)| {
        writeln!(xml, r#"      <arg name="{name}" type="{signature}"{direction}/>"#)
    };
    arguments.iter().try_for_each(write)
}
