<!DOCTYPE node PUBLIC "-//freedesktop//DTD D-BUS Object Introspection 1.0//EN"
  "http://www.freedesktop.org/standards/dbus/1.0/introspect.dtd">
<node>
  <!--
    org.airspyd.Stream1:

    An open stream, at /org/airspyd/Daemon1/streams/N. No N is used again before the next boot. Every change
    of a property is signalled. Its methods are for the connection that opened it, and for administrators.
  -->
  <interface name="org.airspyd.Stream1">
    <!-- Device: The receiver that serves it now; "/" if it waits while none is known at all. -->
    <property name="Device" type="o" access="read"/>

    <!-- Name: The label that it was opened with, or empty. It is the reader's own text, so escape it to show it. -->
    <property name="Name" type="s" access="read"/>

    <!-- Frequency: Its centre, in Hz. -->
    <property name="Frequency" type="t" access="read"/>

    <!-- SampleRate: Samples a second; 0 for the full rate of a receiver that has not been seen. -->
    <property name="SampleRate" type="u" access="read"/>

    <!-- Bandwidth: The width that is kept, in Hz. -->
    <property name="Bandwidth" type="u" access="read"/>

    <!-- Format: cf32, cs16, cu8 or raw. -->
    <property name="Format" type="s" access="read"/>

    <!-- ClientPid: The process that opened it. -->
    <property name="ClientPid" type="u" access="read"/>

    <!-- Passive: Whether it was opened with "passive". -->
    <property name="Passive" type="b" access="read"/>

    <!-- Placed: Whether the pool chooses its receiver. -->
    <property name="Placed" type="b" access="read"/>

    <!--
      ReaderStopped:

      Whether samples come, but the reader has not read its wake socket for 2 s. It stays false for a reader that
      only polls the ring, and has never read a wake-up.
    -->
    <property name="ReaderStopped" type="b" access="read"/>

    <!-- ReceivedPart: While only a part of its window is received, the ends of that part in Hz. Otherwise 0 and 0. -->
    <property name="ReceivedPart" type="(tt)" access="read">
      <annotation name="org.qtproject.QtDBus.QtTypeName" value="QPair&lt;qulonglong,qulonglong&gt;"/>
    </property>

    <!-- Role: For a tuner on a receiver, controller or guest, once that is decided. Otherwise empty. -->
    <property name="Role" type="s" access="read"/>

    <!-- Ring: How often a tuner's ring has been replaced. When it rises, the reader has to call GetRing. -->
    <property name="Ring" type="u" access="read"/>

    <!-- RefusedSettings: For each of a controller's settings that its receiver cannot take, the reason. -->
    <property name="RefusedSettings" type="as" access="read"/>

    <!-- State: streaming, or the name of the gap cause for which nothing is coming, such as unplug. -->
    <property name="State" type="s" access="read"/>

    <!--
      StateReason:

      What is amiss and how to mend it, for people; or empty. While it is streaming, a warning: it lies outside
      the usable bandwidth of its receiver.
    -->
    <property name="StateReason" type="s" access="read"/>

    <!--
      Tune:
      @frequency: The new centre, in Hz.

      Moves a channel, in the same ring. A step of up to half its bandwidth on the same receiver has no
      gap, and the phase runs on. A larger one makes a "retune" gap.

      A whole-band stream takes its receiver along. That needs the right to
      tune, and is refused with org.airspyd.Error.Locked if others read it too and the caller holds no lock.

      A tuner is refused: see Adjust.
    -->
    <method name="Tune">
      <arg name="frequency" type="t" direction="in"/>
    </method>

    <!--
      SetBandwidth:
      @bandwidth: The width to keep, from 200 Hz up to the stream's rate.

      Changes a channel's width, in the same ring and at the same rate, with at most one retune gap. A
      channel that no longer fits is treated as by Tune. A whole-band stream or a tuner is refused.
    -->
    <method name="SetBandwidth">
      <arg name="bandwidth" type="u" direction="in"/>
    </method>

    <!--
      Adjust:
      @options: Any of channel, rate, bandwidth, format and settings, as for OpenTuner. A bandwidth of 0 is the
        default. The settings are added to the earlier ones.

      Changes a tuner, and returns once its receiver has taken the change. A controller's receiver is tuned
      whenever channel or rate is given. Only the connection that opened the tuner may call it.
    -->
    <method name="Adjust">
      <arg name="options" type="a{sv}" direction="in"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.In0" value="QVariantMap"/>
    </method>

    <!--
      GetRing:
      @ring: The ring that has replaced the tuner's earlier one.
      @number: The value of the property Ring that it belongs to.
      @first: The number of the reader's first block, as in the greeting on a new wake socket.
      @index: The index before that block, likewise.

      A tuner gets another ring when its rate or format changes, and when it goes between the whole band and a
      window. The old ring may go on with samples that are not the tuner's, so check each block's frequency and rate.
      Only the connection that opened the tuner may call it.
    -->
    <method name="GetRing">
      <arg name="ring" type="h" direction="out"/>
      <arg name="number" type="u" direction="out"/>
      <arg name="first" type="t" direction="out"/>
      <arg name="index" type="t" direction="out"/>
      <annotation name="org.gtk.GDBus.C.UnixFD" value="true"/>
    </method>

    <!--
      Close:

      Ends the stream, as closing its wake descriptor does. For a controller, it returns once the receiver is free.
    -->
    <method name="Close"/>
  </interface>
</node>
