<!DOCTYPE node PUBLIC "-//freedesktop//DTD D-BUS Object Introspection 1.0//EN"
  "http://www.freedesktop.org/standards/dbus/1.0/introspect.dtd">
<node>
  <!--
    org.airspyd.Device1:

    A receiver, at /org/airspyd/Daemon1/devices/SERIAL. The object appears when the receiver is first seen or
    is named in the configuration, and stays while it is unplugged. What is read from the receiver itself is
    empty or zero until it has been seen. Every change of a property is signalled. Writing one is the same as
    Configure with that one setting.
  -->
  <interface name="org.airspyd.Device1">
    <!-- Serial: 16 upper-case hex digits. -->
    <property name="Serial" type="s" access="read"/>

    <!-- Alias: Its name in the configuration file, or empty. -->
    <property name="Alias" type="s" access="read"/>

    <!-- Model: A name for people, such as "Airspy R2". -->
    <property name="Model" type="s" access="read"/>

    <!-- Firmware: The version string of its firmware. -->
    <property name="Firmware" type="s" access="read"/>

    <!-- Port: The kernel's name for its USB port, such as "1-2.3"; empty while absent. -->
    <property name="Port" type="s" access="read"/>

    <!--
      State:

      One of absent, idle, streaming, recovering, busy, denied, released and failed. Accept others.
    -->
    <property name="State" type="s" access="read"/>

    <!-- StateReason: What is amiss and how to mend it, for people; or empty. -->
    <property name="StateReason" type="s" access="read"/>

    <!--
      Impairments:

      What is wrong with it that State does not tell: deaf, flaky, off-frequency. Accept others. Empty on a
      sound receiver.
    -->
    <property name="Impairments" type="as" access="read"/>

    <!-- ImpairmentReasons: For each of Impairments, what showed it, for people. -->
    <property name="ImpairmentReasons" type="a{ss}" access="read">
      <annotation name="org.qtproject.QtDBus.QtTypeName" value="QMap&lt;QString,QString&gt;"/>
    </property>

    <!-- LostBeacons: The names of the beacons that it covers, and that no receiver hears. -->
    <property name="LostBeacons" type="as" access="read"/>

    <!-- LockedBy: The bus name that holds the lock, "configuration", or empty. -->
    <property name="LockedBy" type="s" access="read"/>

    <!-- LockedByName: The holder of the lock for a person to read, such as "gqrx (pid 4711)"; or empty. -->
    <property name="LockedByName" type="s" access="read"/>

    <!-- Configured: Whether the configuration file has a section for it. -->
    <property name="Configured" type="b" access="read"/>

    <!-- ExpectedFamily: r2-mini or hf-plus. Until it has been seen, the one that its settings suggest. -->
    <property name="ExpectedFamily" type="s" access="read"/>

    <!-- Home: The frequency that its owner chose for it, in Hz, wherever it is tuned now; 0 on a spare. -->
    <property name="Home" type="t" access="read"/>

    <!-- StandsInFor: The serial of the receiver that this spare has taken over from, or empty. -->
    <property name="StandsInFor" type="s" access="read"/>

    <!--
      SettingSources:

      For each setting's key, whose value holds: default, left-behind, file, set, held-by-pool or
      held-by-program. Accept others.
    -->
    <property name="SettingSources" type="a{ss}" access="read">
      <annotation name="org.qtproject.QtDBus.QtTypeName" value="QMap&lt;QString,QString&gt;"/>
    </property>

    <!-- Ignored: Whether the configuration file says never to open it. -->
    <property name="Ignored" type="b" access="read"/>

    <!-- Epoch: Raised at every start of its stream, which has a fresh converter. -->
    <property name="Epoch" type="t" access="read"/>

    <!-- SampleRates: The IQ rates that it offers, in its own order. -->
    <property name="SampleRates" type="au" access="read">
      <annotation name="org.qtproject.QtDBus.QtTypeName" value="QList&lt;uint&gt;"/>
    </property>

    <!-- UnlistedSampleRates: Further IQ rates that its firmware takes, though the maker does not list them. -->
    <property name="UnlistedSampleRates" type="au" access="read">
      <annotation name="org.qtproject.QtDBus.QtTypeName" value="QList&lt;uint&gt;"/>
    </property>

    <!-- UsableBandwidth: The width in Hz that its analogue filters leave clean at the present rate. -->
    <property name="UsableBandwidth" type="u" access="read"/>

    <!--
      FrequencyRanges:

      Where it is rated to tune at the present rate, in Hz, both ends included. Frequency also takes what the
      firmware can tune beyond that.
    -->
    <property name="FrequencyRanges" type="a(tt)" access="read">
      <annotation name="org.qtproject.QtDBus.QtTypeName" value="QList&lt;QPair&lt;qulonglong,qulonglong&gt;&gt;"/>
    </property>

    <!-- UnsupportedSettings: The keys of its family that this model or firmware lacks. -->
    <property name="UnsupportedSettings" type="as" access="read"/>

    <!-- Frequency: The centre, in Hz. -->
    <property name="Frequency" type="t" access="readwrite"/>

    <!-- SampleRate: One of SampleRates or UnlistedSampleRates. -->
    <property name="SampleRate" type="u" access="readwrite"/>

    <!-- Ppm: Its clock error; positive when it runs fast, so that stations appear low. -->
    <property name="Ppm" type="d" access="readwrite"/>

    <!-- BiasTee: Power on the antenna port. It stays on while idle, and goes off on release and shutdown. -->
    <property name="BiasTee" type="b" access="readwrite"/>

    <!-- KeepRunning: Stream with no reader, so that there is a past to rewind into. -->
    <property name="KeepRunning" type="b" access="readwrite"/>

    <!--
      Standby:

      Reserved for taking over from a receiver that has a home and is unavailable, deaf, flaky or drained. A
      standby cannot have a home.
    -->
    <property name="Standby" type="b" access="readwrite"/>

    <!--
      Drain:

      Move the channels that the pool placed to other receivers, where there are any, and keep new ones away.
      Written alone, it is not refused by the lock of a program that the pool can move.
    -->
    <property name="Drain" type="b" access="readwrite"/>

    <!-- Bands: Where the pool may place channels on it, in Hz. Empty means never. -->
    <property name="Bands" type="a(tt)" access="readwrite">
      <annotation name="org.qtproject.QtDBus.QtTypeName" value="QList&lt;QPair&lt;qulonglong,qulonglong&gt;&gt;"/>
    </property>

    <!--
      ConverterOffset:

      What a converter adds to the antenna's frequency, in Hz; negative for a down-converter. Every other
      frequency, here and in streams, is the antenna's.
    -->
    <property name="ConverterOffset" type="x" access="readwrite"/>

    <!--
      Configure:
      @settings: Keys such as "sample-rate", of this interface or of the family's. A value has the type of its
        property, or any integer type, or is text such as "851.0125M".

      Changes settings, all or none, and returns once the receiver has them or 2 s have passed. Needs the
      right to tune. "force" (b) overrules a lock, and is for administrators.

      The values last until the next boot, or until their keys are edited in the file. The text "default" in
      place of a value takes that away again.

      With "hold" (b) the call takes the lock, and the values last only as long as that. On a receiver that the
      file does not name they then stay, below what was set, unless "restore" (b) was given too.
    -->
    <method name="Configure">
      <arg name="settings" type="a{sv}" direction="in"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.In0" value="QVariantMap"/>
    </method>

    <!--
      Lock:

      Refuses everybody else's changes with org.airspyd.Error.Locked, until Unlock or until the caller leaves
      the bus. The lock outlives a restart of the daemon. Needs the right to tune.
    -->
    <method name="Lock"/>

    <!--
      Unlock:

      Gives up the caller's lock, and the values that it held.
    -->
    <method name="Unlock"/>

    <!--
      Release:
      @released: False takes it back.

      Hands the receiver to a program that opens USB itself, across replugs too. Open streams wait, and
      channels that the pool placed move to a spare. For administrators.
    -->
    <method name="Release">
      <arg name="released" type="b" direction="in"/>
    </method>

    <!--
      Restart:

      Reopens the receiver and starts it afresh, at once. That ends "flaky", and has a standby tested. For
      administrators.
    -->
    <method name="Restart"/>

    <!--
      GetStatistics:
      @statistics: The figures that change too often to be properties.

      Counts run from the start of the daemon. Keys may be added.

      "measured-rate" (d): IQ samples a second over the last 3 s; missing until known.

      "shortfall" (d): the share of the nominal rate that is missing, from 0.005 up; otherwise 0.

      "level-dbfs" (d): the power of the whole band over the last 0.25 s; missing unless streaming.

      "clipping" (d): the share of ADC samples that clipped in that time.

      "clipped-samples", "samples", "lost-samples", "replugs" (t): counts.

      "lost-seconds" (d): how long the receiver's gaps lasted in all, whatever the rate was at each.

      "gaps-unplug", "gaps-stall", "gaps-overload", "gaps-rate-change", "gaps-restart", "gaps-unavailable"
      (t): the receiver's gaps by cause. Each counts once, however many streams had it, and "lost-samples"
      is their length. "gaps-overload" also counts each channel's own overloads, as they begin.

      "gaps-retune", "gaps-failover" (t): the gaps that its channels had from a retune, and on coming to it
      from another receiver. Each channel counts.

      "channel-load" (d): the CPU time that its channels took over the last 0.5 s, in cores.

      "paused-channels" (t): how many of its channels are paused for want of CPU time.

      "beacon-ppm" (d), "beacon-frequency" (t): the Ppm that would put the last beacon that it heard in its
      place, and that beacon's frequency; missing until it has heard one.
    -->
    <method name="GetStatistics">
      <arg name="statistics" type="a{sv}" direction="out"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.Out0" value="QVariantMap"/>
    </method>

    <!--
      GetChannelStatistics:
      @channels: The figures of each of its channels, by the stream's path.

      Measures about 200 ms of what each channel carries. Needs the right to receive. A channel that gets no
      samples has only the counts. Keys may be added.

      "level-dbfs" (d): the power within the channel's bandwidth.

      "noise-dbfs" (d): the power that this bandwidth would have at the noise floor nearby.

      "snr-db" (d): the difference; about 0 on an empty channel.

      "offset-hz" (d): how far the signal's centre lies above the channel's; missing below 10 dB.

      "gaps", "lost-samples" (t): the channel's own, since it was opened.
    -->
    <method name="GetChannelStatistics">
      <arg name="channels" type="a{oa{sv}}" direction="out"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.Out0" value="QMap&lt;QDBusObjectPath,QVariantMap&gt;"/>
    </method>

    <!--
      GetCover:
      @devices: Each receiver that could take over all its streams that can move, if it were lost now. While it
        has none, those that could serve its centre.
    -->
    <method name="GetCover">
      <arg name="devices" type="ao" direction="out"/>
    </method>

    <!--
      GetConfiguration:
      @section: What was set and what the file says, by key; with "locked" and "ignore" (b) where they are true.
      @settings: Every setting as it would be with nothing held or left behind.

      What its owner chose, also while it has never been seen.
    -->
    <method name="GetConfiguration">
      <arg name="section" type="a{sv}" direction="out"/>
      <arg name="settings" type="a{sv}" direction="out"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.Out0" value="QVariantMap"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.Out1" value="QVariantMap"/>
    </method>

    <!--
      GetSpectrum:
      @options: See below. An unknown one is refused.
      @centre: The frequency of bin number bins / 2, in Hz.
      @rate: The receiver's rate. Each bin is rate / bins wide.
      @dbfs: Each bin's level, lowest frequency first. A tone reads its own level, or up to 0.83 dB less
        between two bins. Noise reads the power in 2.0 bins. The least is -200.

      Measures the whole band from the moment of the call on, under one tuning. Needs the right to receive.
      The receiver is started if need be, and runs on for 2 s as after a passive reader. It fails at once
      while the receiver is absent (org.airspyd.Error.NoSuchDevice), released, busy, denied or failed.

      "bins" (u): from 8 to 65536; 1024 by default. Calls under way count against their user's memory for spectra.

      "average-ms" (u): up to 5000; 20 by default. At least one transform is made. Above 1 MS/s only the
      start of each block of 5 ms is analysed, a million samples a second, so a shorter pulse can be missed.
    -->
    <method name="GetSpectrum">
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="centre" type="t" direction="out"/>
      <arg name="rate" type="u" direction="out"/>
      <arg name="dbfs" type="ad" direction="out"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.In0" value="QVariantMap"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.Out2" value="QList&lt;double&gt;"/>
    </method>

    <!--
      DescribeSettings:
      @settings: A description for each key that this receiver has.

      What an app needs to build its controls. Ask again when FrequencyRanges or Firmware changes. Entries
      may be added. Every setting has these:

      "type" (s): the signature of its property, which "default", "minimum", "maximum" and the choices
      have too.

      "default"; "unit" (s), which may be empty; "help" (s), one line.

      "interface", "property" (s): where its value is read and signalled.

      "order" (u): its place in a list, from 0. "restarts" (b): whether a change restarts the stream.

      Unless it is a switch, it also has one of these:

      "minimum", "maximum": a number's range, ends included. A gain preset also has "unused", the value
      that it reads while it is not in force.

      "choices": an array of the valid values. "sample-rate" also has "unlisted-choices".

      "ranges" (a(tt)): where a frequency or a band may lie, at the present rate.
    -->
    <method name="DescribeSettings">
      <arg name="settings" type="a{sa{sv}}" direction="out"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.Out0" value="QMap&lt;QString,QVariantMap&gt;"/>
    </method>
  </interface>
</node>
