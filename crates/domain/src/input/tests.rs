use super::*;

fn member(body: &[u8], name: &str) -> Option<String> {
    let text = decode(body);
    Some(Json::parse(&text).ok()?.object()?.text(name)?.into_owned())
}

#[test]
fn every_encoding_gives_the_same_text() {
    let text = r#"{"a":"suscripción €"}"#;
    let little: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let big: Vec<u8> = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
    for body in [
        [b"\xef\xbb\xbf", text.as_bytes()].concat(),
        [&b"\xff\xfe"[..], &little].concat(),
        [&b"\xfe\xff"[..], &big].concat(),
        little,
        big,
        b"{\"a\":\"suscripci\xf3n \x80\"}".to_vec(),
    ] {
        assert_eq!(member(&body, "a").unwrap(), "suscripción €", "{body:?}");
    }
}

#[test]
fn nul_and_lone_surrogates_become_replacement_characters() {
    let body = br#"{"\ud800":1,"a":"x\u0000y\ud800z\udc00\ud83d\ude00"}"#;
    assert_eq!(member(body, "a").unwrap(), "x\u{fffd}y\u{fffd}z\u{fffd}😀");
}

#[test]
fn numbers_keep_their_digits() {
    let body = br#"{"id":9007199254740993,"huge":1e999,"AMOUNT":8.20}"#;
    assert_eq!(member(body, "id").unwrap(), "9007199254740993");
    assert_eq!(member(body, "amount").unwrap(), "8.20");
}

#[test]
fn deep_nesting_in_an_unread_member_costs_nothing() {
    let body = format!(r#"{{"x":{}{},"a":1}}"#, "[".repeat(100_000), "]".repeat(100_000));
    assert_eq!(member(body.as_bytes(), "a").unwrap(), "1");
}

#[test]
fn every_fault_is_named_by_its_path() {
    let faults = Faults::default();
    let json =
        Json::parse(r#"{"n":"7","list":[1,"x"],"typo":1,"o":{"b":1,"B":2},"e":""}"#).unwrap();
    let n = Field::new("", Some(json), &faults).section(|root| {
        root.get("e").required();
        root.get("o").object(|o| o.get("b").boolean());
        root.get("list").list(5).iter().filter_map(|item| item.integer(0..=9)).count();
        root.get("n").integer(0..=9)
    });
    assert_eq!(n, Some(7));
    let named: Vec<_> = faults.verdict(n).unwrap_err().into_iter().map(|f| f.field).collect();
    assert_eq!(named, ["e", "o.b", "list[1]", "typo"]);
}
