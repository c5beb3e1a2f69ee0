// A client on the bindings that qdbusxml2cpp makes. It opens a stream, and prints what it finds.

#include <sys/mman.h>
#include <unistd.h>

#include <cstdio>

#include "Device1.h"
#include "Manager1.h"
#include "Stream1.h"

template <typename Reply> static Reply checked(Reply reply) {
    reply.waitForFinished();
    if (reply.isError()) qFatal("%s", qPrintable(reply.error().message()));
    return reply;
}

int main(int argc, char **argv) {
    QCoreApplication application(argc, argv);
    // The containers that Qt does not know by itself.
    qDBusRegisterMetaType<QPair<qulonglong, qulonglong>>();
    qDBusRegisterMetaType<QList<QPair<qulonglong, qulonglong>>>();
    qDBusRegisterMetaType<QMap<QString, QVariantMap>>();

    const QString name = "org.airspyd.Daemon1";
    const QDBusConnection bus = QDBusConnection::systemBus();
    OrgAirspydManager1Interface manager(name, "/org/airspyd/Daemon1", bus);
    const QDBusObjectPath path = checked(manager.FindDevice("")).value();
    OrgAirspydDevice1Interface device(name, path.path(), bus);
    checked(device.Configure({{"ppm", 1.5}}));
    printf("model %s\n", qPrintable(device.model()));

    const auto opened = checked(manager.OpenStream({{"device", QVariant::fromValue(path)}, {"channel", 100200000}}));
    const QDBusUnixFileDescriptor ring = opened.argumentAt<1>(), wake = opened.argumentAt<2>();
    void *mapping = mmap(nullptr, 4096, PROT_READ, MAP_SHARED, ring.fileDescriptor(), 0);
    if (mapping == MAP_FAILED) qFatal("the ring cannot be mapped");
    // The greeting, and then wake-ups until the ring's head has passed a block.
    char bytes[16];
    while (static_cast<const volatile quint64 *>(mapping)[8] == 0) {
        if (read(wake.fileDescriptor(), bytes, sizeof bytes) <= 0) qFatal("the stream has ended");
    }
    printf("ring %s has samples\n", static_cast<const char *>(mapping));
    OrgAirspydStream1Interface stream(name, opened.argumentAt<0>().path(), bus);
    printf("stream at %u\n", stream.sampleRate());
    printf("spectrum of %d bins\n", int(checked(device.GetSpectrum({})).argumentAt<2>().size()));

    printf("tunes up to %llu\n", device.frequencyRanges().value(0).second);
    printf("first rate %u\n", device.sampleRates().value(0));
    printf("most LNA gain %d\n", checked(device.DescribeSettings()).value()["lna-gain"]["maximum"].toInt());
    const auto part = stream.receivedPart();
    if (stream.lastError().isValid()) qFatal("%s", qPrintable(stream.lastError().message()));
    printf("received part %llu to %llu\n", part.first, part.second);
    return 0;
}
