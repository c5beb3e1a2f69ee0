<!DOCTYPE node PUBLIC "-//freedesktop//DTD D-BUS Object Introspection 1.0//EN"
  "http://www.freedesktop.org/standards/dbus/1.0/introspect.dtd">
<node>
  <!--
    org.airspyd.HfPlus1:

    The settings of an HF+ Dual Port, Discovery or Ranger. It joins org.airspyd.Device1 once the receiver has
    been seen.
  -->
  <interface name="org.airspyd.HfPlus1">
    <!-- AttenuationSteps: The steps of its attenuator, in dB. -->
    <property name="AttenuationSteps" type="ad" access="read">
      <annotation name="org.qtproject.QtDBus.QtTypeName" value="QList&lt;double&gt;"/>
    </property>

    <!-- Agc: Automatic gain. -->
    <property name="Agc" type="b" access="readwrite"/>

    <!-- AgcThreshold: Where automatic gain sets in, "low" or "high". -->
    <property name="AgcThreshold" type="s" access="readwrite"/>

    <!-- Attenuation: One of AttenuationSteps; in force while Agc is off. -->
    <property name="Attenuation" type="d" access="readwrite"/>

    <!-- Preamp: The +6 dB preamplifier. -->
    <property name="Preamp" type="b" access="readwrite"/>
  </interface>
</node>
