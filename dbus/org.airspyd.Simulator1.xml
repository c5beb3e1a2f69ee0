<!DOCTYPE node PUBLIC "-//freedesktop//DTD D-BUS Object Introspection 1.0//EN"
  "http://www.freedesktop.org/standards/dbus/1.0/introspect.dtd">
<node>
  <!--
    org.airspyd.Simulator1:

    Mishaps for simulated receivers. It is on /org/airspyd/Daemon1 only when the daemon simulates. For
    administrators.
  -->
  <interface name="org.airspyd.Simulator1">
    <!--
      Unplug:
      @device: A name as for FindDevice.

      Pulls the cable.
    -->
    <method name="Unplug">
      <arg name="device" type="s" direction="in"/>
    </method>

    <!--
      Plug:
      @device: A name as for FindDevice.

      Puts it back. The receiver has its power-on settings again.
    -->
    <method name="Plug">
      <arg name="device" type="s" direction="in"/>
    </method>

    <!--
      Stall:
      @device: A name as for FindDevice.

      Stops the data, until the daemon restarts the stream.
    -->
    <method name="Stall">
      <arg name="device" type="s" direction="in"/>
    </method>
  </interface>
</node>
