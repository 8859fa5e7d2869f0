use crate::Pattern;

/// The rule as AMQP states it, with no care for speed.
fn by_definition(pattern: &[&str], key: &[&str]) -> bool {
    match pattern {
        [] => key.is_empty(),
        ["#", rest @ ..] => (0..=key.len()).any(|taken| by_definition(rest, &key[taken..])),
        [want, rest @ ..] => {
            key.first().is_some_and(|word| ["*", word].contains(want))
                && by_definition(rest, &key[1..])
        }
    }
}

#[test]
fn patterns_match_as_amqp_defines() {
    let mut random = fastrand::Rng::with_seed(1);
    let mut words = |from: &[&'static str]| -> Vec<_> {
        (0..random.usize(1..6)).map(|_| from[random.usize(..from.len())]).collect()
    };
    for _ in 0..5000 {
        let (pattern, key) = (words(&["a", "b", "*", "#"]), words(&["a", "b"]));
        let matched = pattern.join(".").parse::<Pattern>().unwrap().matches(&key.join("."));
        assert_eq!(matched, by_definition(&pattern, &key), "{pattern:?} on {key:?}");
    }
}

#[test]
fn a_pattern_that_could_never_match_is_refused() {
    for text in ["", "subscription*", "payment.", "a..b", "Payment.#", "a b", &"a".repeat(256)] {
        assert!(text.parse::<Pattern>().is_err(), "{text}");
    }
}
