<!DOCTYPE node PUBLIC "-//freedesktop//DTD D-BUS Object Introspection 1.0//EN"
  "http://www.freedesktop.org/standards/dbus/1.0/introspect.dtd">
<node>
  <!--
    org.airspyd.R2Mini1:

    The settings of an R2 or Mini. It joins org.airspyd.Device1 once the receiver has been seen.
  -->
  <interface name="org.airspyd.R2Mini1">
    <!--
      LinearityGain:

      The preset for strong signals, 0 to 21; -1 when it is not in force. Writing -1 changes nothing.
    -->
    <property name="LinearityGain" type="i" access="readwrite"/>

    <!--
      SensitivityGain:

      The preset for weak signals, 0 to 21; -1 when it is not in force. Writing -1 changes nothing.
    -->
    <property name="SensitivityGain" type="i" access="readwrite"/>

    <!-- LnaGain: The first stage, 0 to 14. Stages read back what a preset chose; writing one ends it. -->
    <property name="LnaGain" type="i" access="readwrite"/>

    <!-- MixerGain: The second stage, 0 to 15. -->
    <property name="MixerGain" type="i" access="readwrite"/>

    <!-- VgaGain: The third stage, 0 to 15. -->
    <property name="VgaGain" type="i" access="readwrite"/>

    <!-- LnaAgc: Automatic gain in the first stage. -->
    <property name="LnaAgc" type="b" access="readwrite"/>

    <!-- MixerAgc: Automatic gain in the second stage. -->
    <property name="MixerAgc" type="b" access="readwrite"/>

    <!-- Packing: 12-bit packing on USB. A change restarts the stream. -->
    <property name="Packing" type="b" access="readwrite"/>

    <!--
      Filter:

      The half-band filter of the converter, "sharp" or "classic". A change restarts the stream.
    -->
    <property name="Filter" type="s" access="readwrite"/>

    <!-- AutoGain: The daemon steps LinearityGain by the ADC's level. Choosing a gain switches it off. -->
    <property name="AutoGain" type="b" access="readwrite"/>
  </interface>
</node>
