use super::*;
use crate::types::{MacAddr, VlanId};
use std::collections::HashMap;

fn port(number: u8) -> PortNumber {
    PortNumber::new(number).unwrap()
}

fn key(vlan: u16, host: u64) -> Key {
    Key::new(VlanId::new(vlan).unwrap(), MacAddr::from_u64(2 << 40 | host))
}

fn meta() -> EntryMeta {
    EntryMeta::new(Generation::default(), Tick::FIRST)
}

#[test]
fn the_hash_can_be_undone() {
    let mut random = fastrand::Rng::with_seed(3);
    for _ in 0..10_000 {
        let hasher = Hasher::new(random.u64(..), 1000);
        let key =
            Key::new(VlanId::new(random.u16(1..4095)).unwrap(), MacAddr::from_u64(random.u64(..)));
        assert_eq!(hasher.key(hasher.hash(key)), key);
    }
}

#[test]
fn the_hash_depends_on_its_seed() {
    let hashes = |host| [1, 2].map(|seed| Hasher::new(seed, 1000).hash(key(1, host)));
    assert!((0..1000).map(hashes).all(|[one, other]| one != other));
}

#[test]
fn agrees_with_a_plain_map_and_keeps_its_limit() {
    let mut random = fastrand::Rng::with_seed(4);
    let owner = Fdb::new(614, 5);
    let mut plain = HashMap::new();
    let fdb = owner.handle();
    for _ in 0..100_000 {
        let key = key(random.u16(1..3), random.u64(..500));
        let at = port(random.u8(1..4));
        if random.u8(..3) == 0 {
            fdb.forget(key);
            plain.remove(&key);
        } else {
            let expected = match plain.get(&key) {
                None if plain.len() == 614 => Learnt::Full,
                None => Learnt::New,
                Some(&old) if old == at => Learnt::Refreshed,
                Some(&old) => Learnt::Moved(old, meta()),
            };
            assert_eq!(fdb.learn(key, at, meta()), expected);
            plain.extend((expected != Learnt::Full).then_some((key, at)));
        }
        assert_eq!(fdb.lookup(key).map(|found| found.0), plain.get(&key).copied());
        assert_eq!(owner.len(), plain.len());
    }
    for &key in plain.keys() {
        fdb.forget(key);
    }
    assert!(fdb.buckets.iter().all(|bucket| !bucket.has_overflowed()));
}

#[test]
fn learning_in_batches_gives_what_learning_one_by_one_does() {
    let mut random = fastrand::Rng::with_seed(8);
    // Up to the limit in the small level, and in the large one.
    for limit in [3000, 30_000] {
        let owners = [(); 2].map(|()| Fdb::new(limit, 5));
        let [batched, plain] = owners.each_ref().map(Fdb::handle);
        let mut added_together = 0;
        for _ in 0..limit / 10 {
            let at = port(random.u8(1..4));
            let sources: Vec<_> = (0..random.usize(..64))
                .map(|_| (key(1, random.u64(..2 * limit as u64)), meta()))
                .collect();
            let is_new = |fdb: FdbHandle<'_>, key| fdb.learn(key, at, meta()) == Learnt::New;
            let mut singly = 0;
            let learn = |key, _| singly += usize::from(is_new(batched, key));
            let together = batched.add_all(Portable, at, sources.iter().copied(), learn);
            let expected = sources.iter().filter(|(key, _)| is_new(plain, *key)).count();
            assert_eq!(together + singly, expected);
            assert!(sources.iter().all(|&(key, _)| batched.lookup(key) == plain.lookup(key)));
            assert_eq!(batched.count_on(at), plain.count_on(at));
            assert_eq!(owners[0].len(), owners[1].len());
            added_together += together;
        }
        assert_eq!((batched.stored().count(), owners[0].len()), (limit, limit));
        assert!(added_together > limit * 9 / 10, "{added_together}");
    }
}

#[test]
fn no_address_is_lost_as_the_table_outgrows_its_small_level() {
    let owner = Fdb::new(20_000, 1);
    let hosts = 0..20_000;
    let fdb = owner.handle();
    assert!(hosts.clone().all(|host| fdb.learn(key(1, host), port(1), meta()) == Learnt::New));
    assert_eq!(fdb.learn(key(2, 0), port(1), meta()), Learnt::Full);
    assert_eq!(fdb.learn(key(1, 0), port(2), meta()), Learnt::Moved(port(1), meta()));
    assert_eq!(fdb.levels().map(|level| level.len()), [SMALL_LIMIT - 1, 20_001 - SMALL_LIMIT]);
    assert!(
        hosts
            .into_iter()
            .all(|host| fdb.lookup(key(1, host)) == Some((port(1 + u8::from(host == 0)), meta())))
    );
}

#[test]
fn a_million_counted_addresses_fit_in_under_32_bytes_each() {
    for (seed, shift) in [(1, 0), (2, 8), (3, 20)] {
        let owner = Fdb::new(1_000_000, seed);
        let fdb = owner.handle();
        assert!(
            (0..1_000_000)
                .all(|host| fdb.learn(key(1, host << shift), port(1), meta()) == Learnt::New)
        );
        assert!(owner.bytes() <= 32_000_000);
    }
}

#[cfg(target_arch = "x86_64")]
#[test]
fn the_vector_probe_agrees_with_the_portable_one() {
    let vector = Avx2::detect().expect("this test needs a processor with AVX2");
    let owner = Fdb::new(16_000, 6);
    let mut at_home = 0;
    let fdb = owner.handle();
    for host in 0..16_000 {
        fdb.learn(key(7, host), port(host as u8 | 1), meta());
    }
    for host in 0..40_000 {
        let found = fdb.home_buckets().find(Portable, key(7, host));
        assert_eq!(fdb.home_buckets().find(vector, key(7, host)), found);
        assert!(found.is_none() || found == fdb.lookup(key(7, host)));
        at_home += usize::from(found.is_some());
    }
    assert!((15_700..16_000).contains(&at_home), "{at_home}");
}

#[test]
fn cores_that_learn_the_same_hosts_lose_none_and_leave_one_entry_each() {
    const CORES: u8 = 4;
    // Within the small level, and through the change to the large one.
    for hosts in [10_000, 50_000] {
        let owner = Fdb::new(60_000, 7);
        let fdb = owner.handle();
        let start = std::sync::Barrier::new(CORES.into());
        std::thread::scope(|scope| {
            for core in 1..=CORES {
                let start = &start;
                scope.spawn(move || {
                    start.wait();
                    for host in 0..hosts {
                        assert_ne!(fdb.learn(key(1, host), port(core), meta()), Learnt::Full);
                    }
                });
            }
        });
        assert!((0..hosts).all(|host| fdb.lookup(key(1, host)).is_some()));
        assert_eq!(fdb.stored().count(), owner.len());
        assert_eq!((1..=CORES).map(|core| fdb.count_on(port(core))).sum::<usize>(), owner.len());
        // A core that overtakes another at the change of level can leave an address in both.
        // The sweeper's next walk ends that, and adds no address.
        fdb.retain(0..fdb.buckets_in_use(), |_| true);
        assert_eq!(owner.len(), hosts as usize);
        assert!((0..hosts).all(|host| fdb.lookup(key(1, host)).is_some()));
    }
}
