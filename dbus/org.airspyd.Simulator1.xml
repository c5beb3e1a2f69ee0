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

    <!--
      InjectFault:
      @device: A name as for FindDevice.
      @fault: stall, wedge-until-reopen, wedge-until-reset, wedge-until-replug, halt, lost-packet,
        garbage-replies or short-replies.

      Makes the receiver misbehave, until the cure for that fault.
    -->
    <method name="InjectFault">
      <arg name="device" type="s" direction="in"/>
      <arg name="fault" type="s" direction="in"/>
    </method>

    <!--
      SetAntenna:
      @device: A name as for FindDevice.
      @decibels: What the antenna adds to every signal, from -200 to 60. The noise stays as it is.

      Like the two errors below, it outlives a replug.
    -->
    <method name="SetAntenna">
      <arg name="device" type="s" direction="in"/>
      <arg name="decibels" type="d" direction="in"/>
    </method>

    <!--
      SetTuningError:
      @device: A name as for FindDevice.
      @ppm: How far too high it tunes, which is the value that its setting ppm needs.
    -->
    <method name="SetTuningError">
      <arg name="device" type="s" direction="in"/>
      <arg name="ppm" type="d" direction="in"/>
    </method>

    <!--
      SetClockError:
      @device: A name as for FindDevice.
      @ppm: How much too fast its samples come. -50000 is a shortfall of 5%.
    -->
    <method name="SetClockError">
      <arg name="device" type="s" direction="in"/>
      <arg name="ppm" type="d" direction="in"/>
    </method>

    <!--
      SetTransmitter:
      @frequency: That of a tone, or one within a recording, in Hz.
      @decibels: Its power relative to the level that it was given, from -200 to 60.

      Turns a transmitter down or up, for every receiver. A recording counts as one transmitter.
    -->
    <method name="SetTransmitter">
      <arg name="frequency" type="t" direction="in"/>
      <arg name="decibels" type="d" direction="in"/>
    </method>
  </interface>
</node>
