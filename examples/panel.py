#!/usr/bin/python3
"""A control panel for every receiver, with its spectrum. It follows replugs and restarts of airspyd.

    examples/panel.py

It uses D-Bus alone, and knows no setting by name: its controls come from DescribeSettings.
It needs Debian's python3-gi, python3-gi-cairo and gir1.2-gtk-4.0. AIRSPYD_BUS names the bus, as for
airspyctl.
"""

import os
from collections.abc import Callable
from typing import Any

import gi

gi.require_version("Gtk", "4.0")
from gi.repository import Gio, GLib, Gtk  # noqa: E402

NAME, ROOT, DEVICE = "org.airspyd.Daemon1", "/org/airspyd/Daemon1", "org.airspyd.Device1"
FRAME_MS = 50
TOP_DBFS, BOTTOM_DBFS = 0, -120

Description = dict[str, Any]
Show = Callable[[Any], None]


def connect() -> Any:
    bus = os.environ.get("AIRSPYD_BUS") or "system"
    if bus in ("system", "session"):
        return Gio.bus_get_sync(Gio.BusType.SYSTEM if bus == "system" else Gio.BusType.SESSION)
    flags = Gio.DBusConnectionFlags.AUTHENTICATION_CLIENT | Gio.DBusConnectionFlags.MESSAGE_BUS_CONNECTION
    return Gio.DBusConnection.new_for_address_sync(bus, flags)


def as_text(value: Any) -> str:
    """A value as a person would type it. Configure takes any setting as such text."""
    if isinstance(value, list):
        return ",".join(f"{as_text(low)}-{as_text(high)}" for low, high in value) or "none"
    if isinstance(value, int) and abs(value) >= 1000:
        scale, prefix = (1e6, "M") if abs(value) >= 1e6 else (1e3, "k")
        return f"{value / scale:.12g}{prefix}"
    return f"{value:g}" if isinstance(value, float) else str(value)


def make_control(about: Description, change: Callable[[str], None]) -> tuple[Any, Show]:
    """A widget that suits the description, and a function that shows a value in it."""
    if about["type"] == "b":
        switch = Gtk.Switch(halign=Gtk.Align.START)
        switch.connect("notify::active", lambda *_: change("on" if switch.get_active() else "off"))
        return switch, switch.set_active
    if "choices" in about:
        choices = about["choices"] + about.get("unlisted-choices", [])
        menu = Gtk.DropDown.new_from_strings([as_text(choice) for choice in choices])
        menu.connect("notify::selected", lambda *_: change(menu.get_selected_item().get_string()))
        return menu, lambda value: menu.set_selected(choices.index(value)) if value in choices else None
    if about["type"] in ("i", "d") and "minimum" in about:
        least = about.get("unused", about["minimum"])
        spin = Gtk.SpinButton.new_with_range(least, about["maximum"], 0.1 if about["type"] == "d" else 1)
        spin.connect("value-changed", lambda _: change(as_text(spin.get_value())))
        return spin, spin.set_value
    entry = Gtk.Entry()
    entry.connect("activate", lambda _: change(entry.get_text()))
    return entry, lambda value: entry.set_text(as_text(value))


class Page:
    """One receiver: its state, its controls and its spectrum."""

    def __init__(self, receiver: Any) -> None:
        self.receiver, self.device = receiver, receiver.get_interface(DEVICE)
        self.descriptions: dict[str, Description] = {}
        self.shows: dict[str, Show] = {}
        self.shown: dict[str, Any] = {}
        self.spectrum: tuple[int, int, list[float]] | None = None
        self.is_asking = self.is_showing = False

        self.status = Gtk.Label(xalign=0, wrap=True)
        self.error = Gtk.Label(xalign=0, wrap=True, css_classes=["error"])
        self.plot = Gtk.DrawingArea(hexpand=True, vexpand=True)
        self.plot.set_draw_func(self.draw)
        self.controls = Gtk.ScrolledWindow(hscrollbar_policy=Gtk.PolicyType.NEVER)
        left = Gtk.Box(orientation=Gtk.Orientation.VERTICAL, spacing=6)
        for part in (self.status, self.plot, self.error):
            left.append(part)
        self.widget = Gtk.Box(spacing=12, margin_top=12, margin_bottom=6, margin_start=12, margin_end=12)
        self.widget.append(left)
        self.widget.append(self.controls)
        self.refresh()

    def read(self, name: str, interface: str = DEVICE) -> Any:
        """A property, from the copy that the object manager keeps up to date."""
        proxy = self.receiver.get_interface(interface)
        value = proxy and proxy.get_cached_property(name)
        return None if value is None else value.unpack()

    def title(self) -> str:
        return str(self.read("Alias") or f"{self.read('Model')} {self.read('Serial').lstrip('0')}")

    def refresh(self) -> None:
        self.status.set_text(": ".join(filter(None, [self.read("State"), self.read("StateReason")])))
        if self.read("State") not in ("idle", "streaming"):
            self.spectrum = None
            self.plot.queue_draw()
        # The choices and ranges depend on the firmware and the rate, so they are asked for again.
        self.device.DescribeSettings(result_handler=self.take_descriptions, error_handler=lambda *_: None)

    def take_descriptions(self, _proxy: Any, descriptions: dict[str, Description], _data: Any) -> None:
        if descriptions != self.descriptions:
            self.descriptions, self.shows, self.shown = descriptions, {}, {}
            grid = Gtk.Grid(column_spacing=12, row_spacing=4)
            for key, about in descriptions.items():
                control, self.shows[key] = make_control(about, self.changer(key))
                unit = "" if about["unit"] in ("", key) else f" ({about['unit']})"
                label = Gtk.Label(label=key + unit, xalign=0)
                for column, part in enumerate((label, control)):
                    part.set_tooltip_text(about["help"])
                    grid.attach(part, column, about["order"], 1, 1)
            self.controls.set_child(grid)
        self.is_showing = True
        for key, about in descriptions.items():
            value = self.read(about["property"], about["interface"])
            # Only what has changed, so as not to wipe out what is being typed elsewhere.
            if value is not None and value != self.shown.get(key):
                self.shown[key] = value
                self.shows[key](value)
        self.is_showing = False

    def changer(self, key: str) -> Callable[[str], None]:
        def done(_proxy: Any, outcome: Any, _data: Any) -> None:
            failed = isinstance(outcome, GLib.Error)
            self.error.set_text(outcome.message.split(": ", 1)[-1] if failed else "")
            # A refused value gives way to the one in force.
            self.shown.pop(key, None)
            self.refresh()

        def change(text: str) -> None:
            if not self.is_showing:
                self.device.Configure("(a{sv})", {key: GLib.Variant("s", text)}, result_handler=done)

        return change

    def ask_for_spectrum(self) -> None:
        def done(_proxy: Any, outcome: Any, _data: Any) -> None:
            self.is_asking = False
            self.spectrum = None if isinstance(outcome, GLib.Error) else outcome
            self.plot.queue_draw()

        if not self.is_asking and self.read("State") in ("idle", "streaming"):
            self.is_asking = True
            self.device.GetSpectrum("(a{sv})", {"bins": GLib.Variant("u", 1024)}, result_handler=done)

    def draw(self, _area: Any, cairo: Any, width: int, height: int) -> None:
        def y(dbfs: float) -> float:
            return height * (TOP_DBFS - dbfs) / (TOP_DBFS - BOTTOM_DBFS)

        def rule(start: tuple[float, float], end: tuple[float, float], label: str) -> None:
            cairo.set_source_rgb(0.2, 0.22, 0.26)
            cairo.move_to(*start)
            cairo.line_to(*end)
            cairo.stroke()
            cairo.set_source_rgb(0.7, 0.7, 0.7)
            cairo.move_to(start[0] + 4, start[1] - 4)
            cairo.show_text(label)

        cairo.set_source_rgb(0.07, 0.08, 0.1)
        cairo.paint()
        if self.spectrum is None:
            return
        centre, rate, levels = self.spectrum
        cairo.set_line_width(1)
        cairo.set_font_size(12)
        for dbfs in range(TOP_DBFS - 20, BOTTOM_DBFS, -20):
            rule((0, y(dbfs)), (width, y(dbfs)), f"{dbfs} dBFS")
        for share in (0.125, 0.25, 0.375, 0.5, 0.625, 0.75, 0.875):
            rule((share * width, height), (share * width, 0), as_text(round(centre + (share - 0.5) * rate)))
        cairo.new_path()
        for index, level in enumerate(levels):
            cairo.line_to(width * index / len(levels), y(level))
        cairo.set_source_rgb(1, 0.8, 0)
        cairo.set_line_width(1.5)
        cairo.stroke()


class Panel:
    """The window, with a page for each receiver that airspyd knows."""

    def __init__(self) -> None:
        self.pages: dict[str, Page] = {}
        self.stack = Gtk.Stack(hexpand=True)
        self.stack.add_named(Gtk.Label(label="No receiver is plugged in, or airspyd is not running"), "none")
        content = Gtk.Box()
        content.append(Gtk.StackSidebar(stack=self.stack))
        content.append(self.stack)
        self.window = Gtk.Window(
            title="Airspy receivers", default_width=1100, default_height=640, child=content
        )

        # It holds every object and property, and follows the daemon through restarts.
        flags = Gio.DBusObjectManagerClientFlags.NONE
        self.objects = Gio.DBusObjectManagerClient.new_sync(connect(), flags, NAME, ROOT, None, None, None)
        for signal in (
            "object-added",
            "object-removed",
            "interface-added",
            "interface-proxy-properties-changed",
        ):
            self.objects.connect(signal, lambda _manager, changed, *_: self.update(changed.get_object_path()))
        for path in sorted(found.get_object_path() for found in self.objects.get_objects()):
            self.update(path)
        GLib.timeout_add(FRAME_MS, self.next_frame)

    def update(self, path: str) -> None:
        receiver, page = self.objects.get_object(path), self.pages.get(path)
        if page and page.receiver is receiver:
            page.refresh()
        elif page:
            self.stack.remove(self.pages.pop(path).widget)
        if path not in self.pages and receiver and receiver.get_interface(DEVICE):
            self.pages[path] = Page(receiver)
            self.stack.add_named(self.pages[path].widget, path)
        if path in self.pages:
            self.stack.get_page(self.pages[path].widget).set_title(self.pages[path].title())
        self.stack.get_child_by_name("none").set_visible(not self.pages)

    def next_frame(self) -> bool:
        # Only the receiver on view is kept running.
        if page := self.pages.get(self.stack.get_visible_child_name()):
            page.ask_for_spectrum()
        return True


def main() -> None:
    loop = GLib.MainLoop()
    try:
        panel = Panel()
    except GLib.Error as error:
        raise SystemExit(f"cannot reach the bus: {error.message}") from error
    panel.window.connect("close-request", lambda _: loop.quit())
    panel.window.present()
    loop.run()


if __name__ == "__main__":
    main()
