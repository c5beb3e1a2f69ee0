use std::os::fd::{AsFd, OwnedFd};

use airspyd_model::{BootTime, Format, Frequency, Gap, GapCause, SampleRate};
use proptest::{prelude::*, test_runner::RngSeed};
use rustix::fs::{self, FallocateFlags, MemfdFlags, SealFlags};

use super::*;

const STAMP: Stamp = Stamp {
    time: BootTime::from_nanos(1),
    utc_offset: -1,
    frequency: Frequency::from_hz(100),
    rate: SampleRate::literal(1000),
    epoch: 1,
    unsettled: 3,
};

fn ring(samples: usize) -> (Writer, Cursor, OwnedFd) {
    let (writer, file) = Writer::create(Format::Cf32, samples * 8).unwrap();
    (writer, Cursor::new(Reader::attach(file.as_fd()).unwrap(), Start { block: 0, index: 0 }), file)
}

/// Writes a block in which every sample is its own index.
fn write(writer: &mut Writer, samples: usize, lost: u64) {
    let first = writer.last().map_or(0, BlockInfo::end_index) + lost;
    let room: &mut [u64] = bytemuck::cast_slice_mut(writer.reserve(samples));
    room.iter_mut().zip(first..).for_each(|(sample, index)| *sample = index);
    writer.commit(samples, STAMP, (lost > 0).then_some(Gap::new(GapCause::Overload, lost, true)));
}

/// Reads a block, checks its samples, and adds it and its gaps to `accounted`.
fn read(cursor: &mut Cursor, accounted: &mut u64) -> bool {
    let mut buffer = Vec::new();
    let Next::Block { block, lapped } = cursor.next(&mut buffer).unwrap() else { return false };
    *accounted += [lapped, block.gap].iter().flatten().map(|gap| gap.samples).sum::<u64>();
    assert_eq!(block.index, *accounted);
    assert!(buffer.iter().copied().eq(block.index..block.end_index()));
    *accounted += block.samples as u64;
    true
}

#[test]
fn lapped_reader_learns_how_many_samples_it_lost() {
    let (mut writer, mut cursor, _) = ring(1024);
    (0..100).for_each(|_| write(&mut writer, 128, 0));
    let Next::Block { block, lapped } = cursor.next(&mut Vec::new()).unwrap() else { panic!("no block") };
    assert_eq!(lapped, Some(Gap::new(GapCause::SlowReader, 96 * 128, true)));
    assert_eq!((block.index, block.stamp), (96 * 128, STAMP));
}

#[test]
fn a_pause_is_seen_after_the_last_block_and_ends_with_the_next() {
    let (mut writer, mut cursor, _) = ring(1024);
    let mut accounted = 0;
    write(&mut writer, 8, 0);
    writer.pause(GapCause::Unplug);
    assert!(read(&mut cursor, &mut accounted));
    assert_eq!(cursor.next(&mut Vec::new()).unwrap(), Next::Nothing(Some(GapCause::Unplug)));
    write(&mut writer, 8, 5);
    assert!(read(&mut cursor, &mut accounted));
    assert_eq!(cursor.next(&mut Vec::new()).unwrap(), Next::Nothing(None));
}

#[test]
fn a_reader_racing_the_writer_never_gets_a_torn_block() {
    let (mut writer, mut cursor, _) = ring(4096);
    let writing = std::thread::spawn(move || (0..100_000).for_each(|_| write(&mut writer, 1000, 0)));
    let mut accounted = 0;
    while !writing.is_finished() {
        read(&mut cursor, &mut accounted);
    }
    while read(&mut cursor, &mut accounted) {}
    assert_eq!(accounted, 100_000_000);
}

#[test]
fn the_file_cannot_be_written_resized_or_unsealed() {
    let (_writer, _, file) = ring(1024);
    assert!(rustix::io::write(&file, b"x").is_err());
    assert!(fs::ftruncate(&file, 0).is_err());
    assert!(fs::ftruncate(&file, 1 << 30).is_err());
    assert!(fs::fallocate(&file, FallocateFlags::PUNCH_HOLE | FallocateFlags::KEEP_SIZE, 0, 4096).is_err());
    assert!(fs::fcntl_get_seals(&file).unwrap().contains(SealFlags::FUTURE_WRITE | SealFlags::SEAL));
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn delivered_plus_lost_equals_the_index(steps in prop::collection::vec((1..300usize, 0..3u64, 0..20u8), 1..700)) {
        let (mut writer, mut cursor, _) = ring(2048);
        let mut accounted = 0;
        for (samples, lost, luck) in steps {
            write(&mut writer, samples, lost);
            for _ in 16..luck {
                read(&mut cursor, &mut accounted);
            }
        }
        while read(&mut cursor, &mut accounted) {}
        prop_assert_eq!(accounted, writer.last().unwrap().end_index());
    }

    #[test]
    fn a_damaged_ring_is_refused_or_read_within_bounds(
        damage in prop::collection::vec((0..40usize, prop_oneof![any::<u64>(), 0..70_000u64, Just(u64::MAX)]), 1..4),
        length in prop_oneof![3 => Just(usize::MAX), 1 => 0..40_000usize],
    ) {
        let (mut writer, _, file) = ring(1024);
        (0..2).for_each(|_| write(&mut writer, 100, 1));
        let mut words = vec![0u64; fs::fstat(&file).unwrap().st_size as usize / 8];
        rustix::io::pread(&file, bytemuck::cast_slice_mut::<_, u8>(&mut words), 0).unwrap();
        damage.into_iter().for_each(|(at, word)| words[at] = word);
        let bytes: &[u8] = bytemuck::cast_slice(&words);
        let copy = fs::memfd_create("damaged", MemfdFlags::ALLOW_SEALING).unwrap();
        rustix::io::write(&copy, &bytes[..length.min(bytes.len())]).unwrap();
        fs::fcntl_add_seals(&copy, SealFlags::SHRINK).unwrap();
        if let Ok(reader) = Reader::attach(copy.as_fd()) {
            let (mut cursor, mut buffer) = (Cursor::new(reader, Start { block: 0, index: 0 }), Vec::new());
            (0..4).for_each(|_| drop(cursor.next(&mut buffer)));
            prop_assert!(buffer.len() <= words.len());
        }
    }
}
