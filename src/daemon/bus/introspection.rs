//! The introspection data of an object, made from the tables that also serve its calls.

use std::fmt::{self, Write};

use super::{
    members::{Arguments, Method, SIGNALS},
    objects::{self, Interfaces},
};

const DOCTYPE: &str = r#"<!DOCTYPE node PUBLIC "-//freedesktop//DTD D-BUS Object Introspection 1.0//EN"
 "http://www.freedesktop.org/standards/dbus/1.0/introspect.dtd">"#;

const OUR_PREFIX: &str = "org.airspyd.";
const QT_TYPE_NAME: &str = "org.qtproject.QtDBus.QtTypeName";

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
            if interface.starts_with(OUR_PREFIX) {
                write_method_annotations(xml, *method)?;
            }
            writeln!(xml, "    </method>")?;
        }
        for signal in SIGNALS.iter().filter(|signal| signal.interface == interface) {
            writeln!(xml, r#"    <signal name="{}">"#, signal.name)?;
            write_arguments(xml, signal.arguments, "")?;
            writeln!(xml, "    </signal>")?;
        }
        for (name, value) in properties {
            let access = if objects::setting(interface, name).is_some() { "readwrite" } else { "read" };
            let signature = value.value_signature().to_string();
            write!(xml, r#"    <property name="{name}" type="{signature}" access="{access}""#)?;
            if let Some(qt_type) = qt_type(&signature) {
                writeln!(xml, ">")?;
                write_annotation(xml, QT_TYPE_NAME, qt_type)?;
                writeln!(xml, "    </property>")?;
            } else {
                writeln!(xml, "/>")?;
            }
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

/// What the generators of bindings need. Without it gdbus-codegen drops descriptors, and
/// qdbusxml2cpp refuses the file.
fn write_method_annotations(xml: &mut String, method: Method) -> fmt::Result {
    if method.outputs().iter().any(|(_, signature)| *signature == "h") {
        write_annotation(xml, "org.gtk.GDBus.C.UnixFD", "true")?;
    }
    for (direction, arguments) in [("In", method.inputs()), ("Out", method.outputs())] {
        for (index, (_, signature)) in arguments.iter().enumerate() {
            if let Some(qt_type) = qt_type(signature) {
                write_annotation(xml, &format!("{QT_TYPE_NAME}.{direction}{index}"), qt_type)?;
            }
        }
    }
    Ok(())
}

fn write_annotation(xml: &mut String, name: &str, value: &str) -> fmt::Result {
    let value = value.replace('<', "&lt;").replace('>', "&gt;");
    writeln!(xml, r#"      <annotation name="{name}" value="{value}"/>"#)
}

/// The C++ type for a signature that qdbusxml2cpp does not know. All are made of Qt's own containers.
fn qt_type(signature: &str) -> Option<&'static str> {
    Some(match signature {
        "ad" => "QList<double>",
        "at" => "QList<qulonglong>",
        "au" => "QList<uint>",
        "(tt)" => "QPair<qulonglong,qulonglong>",
        "a(tt)" => "QList<QPair<qulonglong,qulonglong>>",
        "a{ss}" => "QMap<QString,QString>",
        "a{sv}" => "QVariantMap",
        "a{sa{sv}}" => "QMap<QString,QVariantMap>",
        "a{oa{sv}}" => "QMap<QDBusObjectPath,QVariantMap>",
        _ => return None,
    })
}
