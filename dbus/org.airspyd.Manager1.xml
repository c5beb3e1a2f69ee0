<!DOCTYPE node PUBLIC "-//freedesktop//DTD D-BUS Object Introspection 1.0//EN"
  "http://www.freedesktop.org/standards/dbus/1.0/introspect.dtd">
<node>
  <!--
    org.airspyd.Manager1:

    The daemon, at /org/airspyd/Daemon1 under the name org.airspyd.Daemon1. The same object has the standard
    ObjectManager, which lists and announces the receivers and the streams.
  -->
  <interface name="org.airspyd.Manager1">
    <!-- Version: The version of airspyd. -->
    <property name="Version" type="s" access="read"/>

    <!--
      FindDevice:
      @name: An alias; a serial in either case, with or without leading zeros ("0x" before it rules out an
        alias); its object path; or empty for the only receiver, not counting those that ForgetDevice could drop.
      @device: The receiver.

      Fails with org.airspyd.Error.NoSuchDevice or AmbiguousDevice, whose text lists the receivers.
    -->
    <method name="FindDevice">
      <arg name="name" type="s" direction="in"/>
      <arg name="device" type="o" direction="out"/>
    </method>

    <!--
      RankDevices:
      @options: "passive" (b): rank them for a program that will not tune. "free" (b): only those that a tuner of the
        caller would control, if it were opened on them now.
      @devices: Every receiver that is not released, best first.

      For a program that has to show a receiver to its user before it opens a stream. Working receivers come
      first, and a standby after every receiver that has a home. Then those go first that are neither drained, deaf
      nor flaky, and then the unused ones, or with "passive" those that are streaming.
    -->
    <method name="RankDevices">
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="devices" type="ao" direction="out"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.In0" value="QVariantMap"/>
    </method>

    <!--
      OpenStream:
      @options: See below. An unknown one is refused.
      @stream: Its org.airspyd.Stream1 object.
      @ring: A sealed memfd with the samples, to be mapped read-only.
      @wake: A socket that is readable when there is news in the ring, and hangs up when the stream ends.

      Opens a stream, which lasts until @wake is closed. Needs the right to receive. With no options it is the
      whole band of the only receiver, as cf32. A receiver that is known but absent is waited for.

      "device" (s or o): a name as for FindDevice. Without it the pool places a channel on a receiver that can
      cover it, and moves it to a spare when that receiver is lost.

      "format" (s): cf32 (the default), cs16, cu8, or raw for the ADC codes of an R2 or Mini.

      "gain-db" (d): digital gain for cs16 and cu8, from -120 to 120.

      "channel" (t): the centre of a channel, in Hz. Without it the stream follows the centre of the receiver.

      "rate" (u): from 8000 up to the rate of the receiver; 48000 by default for a channel.

      "bandwidth" (u): the width that is kept, from 200 Hz up to the rate; 0.8 of the rate by default.

      "rewind-ms" (u): start so far in the past, up to 500.

      "passive" (b): the stream never causes a retune, and does not keep the pool from retuning its receiver.

      "wait" (b): a channel that no receiver can serve now is opened paused, not refused; likewise for Tune.

      "partial" (b): a channel that no receiver can serve whole gets the part that overlaps its receiver's band, in
      place, and nothing in the rest. Its rate may then be above the receiver's, up to 12 MS/s. StateReason says which
      part is missing. One that does not overlap at all is refused, unless it waits.

      "reopen" (b): as "wait", but Tune is refused as usual, and a serial that is not known is waited for too. It is
      for a stream that had been open before a restart.

      "latency-ms" (u): wake the reader no more often than this, up to 250. By default it is woken
      for each block of about 5 ms.

      "name" (s): a label for people, of up to 64 characters.
    -->
    <method name="OpenStream">
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="stream" type="o" direction="out"/>
      <arg name="ring" type="h" direction="out"/>
      <arg name="wake" type="h" direction="out"/>
      <annotation name="org.gtk.GDBus.C.UnixFD" value="true"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.In0" value="QVariantMap"/>
    </method>

    <!--
      OpenTuner:
      @options: See below. An unknown one is refused.
      @stream: Its org.airspyd.Stream1 object.
      @ring: As for OpenStream. The daemon may replace it later: see the stream's property Ring.
      @wake: As for OpenStream. It stays the same when the ring is replaced.

      Opens a tuner: a stream that controls a receiver if that harms nobody, and is otherwise a guest with a
      window cut from the band. The pool decides, tunes and moves it, and says so in the stream's Role, Device and
      StateReason. What cannot be served whole is "partial", or else paused. Needs the right to receive; without the
      right to tune, it is always a guest.

      "device" (s or o): the receiver to begin on. A serial that is not known is waited for. Without it, the
      tuner is a channel that the pool places, and has no role.

      "failover" (s): where it may move if that receiver cannot serve it: none (the default), r2-mini, hf-plus, or any.

      "channel" (t), "rate" (u), "bandwidth" (u): its window. By default the centre and the rate are those that the
      receiver has now. The window stays where it is when somebody else retunes the receiver.

      "format" (s): as for OpenStream. For raw, the ring holds cf32 unless the window is the whole band.

      "settings" (a(sv)): keys and values as for Configure, held in this order on any receiver that it controls.
      The bias tee is held only on "device". Keys that tune, sample-rate, standby and drain are refused.

      "rewind-ms" (u), "latency-ms" (u), "passive" (b), "name" (s): as for OpenStream. A passive tuner is always a guest.

      "former-stream" (t), "former-device" (s): the number of the stream that this program had last, and the serial
      of its receiver. The tuner begins there. If it was the controller, its former guests do not stand in its way.

      "reopen" (b), "former-role" (s): it had been running, in this role, when the daemon went away. A controller
      takes its receiver back unless that is locked. Any other leaves things as they are until 2 s after the start.
    -->
    <method name="OpenTuner">
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="stream" type="o" direction="out"/>
      <arg name="ring" type="h" direction="out"/>
      <arg name="wake" type="h" direction="out"/>
      <annotation name="org.gtk.GDBus.C.UnixFD" value="true"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.In0" value="QVariantMap"/>
    </method>

    <!--
      PreviewChannels:
      @centres: Those of up to 256 channels, in Hz.
      @rates: One for each channel.
      @bandwidths: One for each channel; 0 is the default.
      @devices: For each, the receiver that would serve it, or "/" if none would.

      Says how the pool could place these channels, if they were the only streams and every configured receiver
      were plugged in. Where not all fit, it covers as many as it can. It changes nothing. Needs the right to receive.
    -->
    <method name="PreviewChannels">
      <arg name="centres" type="at" direction="in"/>
      <arg name="rates" type="au" direction="in"/>
      <arg name="bandwidths" type="au" direction="in"/>
      <arg name="devices" type="ao" direction="out"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.In0" value="QList&lt;qulonglong&gt;"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.In1" value="QList&lt;uint&gt;"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.In2" value="QList&lt;uint&gt;"/>
    </method>

    <!--
      GetBeacons:
      @beacons: The entries of each beacon in the configuration file, by its name.

      "heard" (b): whether any receiver hears it. "lost" (b): whether none has for 3 s, nor any spare that was
      asked. A beacon that no streaming receiver covers is neither.

      "device" (o), "frequency" (t), "snr-db" (d), "offset-hz" (d): the best receiver's latest measurement, as in
      GetChannelStatistics. They are missing while no receiver measures it.

      "frequencies" (at), "bandwidth" (u), "min-snr" (d): what the file says.
    -->
    <method name="GetBeacons">
      <arg name="beacons" type="a{sa{sv}}" direction="out"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.Out0" value="QMap&lt;QString,QVariantMap&gt;"/>
    </method>

    <!--
      Reload:

      Reads the configuration file again, and touches only the receivers whose settings changed. A faulty file
      changes nothing and gives org.airspyd.Error.BadConfiguration. For administrators.
    -->
    <method name="Reload"/>

    <!--
      ForgetDevice:
      @name: As for FindDevice.

      Drops a receiver, with its run-time settings. It must be absent, have no streams and not be in the
      configuration file. For administrators.
    -->
    <method name="ForgetDevice">
      <arg name="name" type="s" direction="in"/>
    </method>
  </interface>
</node>
