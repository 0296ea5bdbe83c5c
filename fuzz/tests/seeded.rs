//! Each target on its corpus, which holds what fuzzing has found, and on seeded changes to that.

fn run(name: &str, target: fn(&[u8]), runs: u64) {
    let files = std::fs::read_dir(format!("{}/corpus/{name}", env!("CARGO_MANIFEST_DIR")));
    let mut corpus: Vec<Vec<u8>> = files
        .into_iter()
        .flatten()
        .map(|file| std::fs::read(file.unwrap().path()).unwrap())
        .collect();
    corpus.sort();
    for input in corpus.iter() {
        target(input);
    }
    for seed in 0..runs {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut input = match random.choice(&corpus).filter(|_| name != "lies") {
            Some(known) => known.clone(),
            None => (0..2000).map(|_| random.u8(..)).collect(),
        };
        for _ in 0..random.usize(1..4) {
            let [at, from] = [(); 2].map(|()| random.usize(..input.len()));
            input[at] = if random.bool() { input[from] } else { random.u8(..) };
        }
        assert!(std::panic::catch_unwind(|| target(&input)).is_ok(), "seed {seed}");
    }
}

macro_rules! targets {
    ($($name:ident $runs:literal,)*) => {
        $(#[test]
        fn $name() {
            run(stringify!($name), mtp_fuzz::$name, $runs);
        })*
    };
}

targets! {
    frames 500,
    lies 500,
    classic 500,
    lacp 2000,
    bpdus 1000,
    lldp 500,
    survey 500,
    snooping 500,
    mrp 500,
    backbone 500,
    bulletins 500,
    config 1000,
    vlan_conf 1000,
    topology 2000,
    request 500,
    memif 500,
}
