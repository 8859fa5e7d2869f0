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

fn encoded(text: &str, label: &str) -> Vec<u8> {
    let encoding = encoding_rs::Encoding::for_label(label.as_bytes()).unwrap();
    let (bytes, _, is_lossy) = encoding.encode(text);
    assert!(!is_lossy, "{text}");
    bytes.into_owned()
}

const RUSSIAN: [&str; 10] = [
    "Иван",
    r#"{"name":"Анна"}"#,
    "Премиум",
    "Пётр",
    "Ян Ли",
    "«МИР» для вас",
    "Заказ №5",
    "10 Гб",
    r"a\nПодписка",
    "ЯндексПлюс Pro",
];

#[test]
fn undeclared_spanish_and_russian_are_read_as_written() {
    let western = [
        "Año",
        "Perú",
        "Inês",
        "ÁLVAREZ",
        "Ñáñez",
        "«JOSÉ»",
        "¿Sí? ¡Olé!",
        "1º",
        "é",
        "Ação à noite",
        "5 €",
        r"a\n¿y tú?",
    ];
    for (texts, label) in [(&western[..], "windows-1252"), (&RUSSIAN[..], "windows-1251")] {
        for text in texts {
            assert_eq!(decode_strictly(&encoded(text, label)).as_deref(), Ok(*text));
        }
    }
}

#[test]
fn an_undeclared_encoding_is_refused_rather_than_misread() {
    for label in ["koi8-r", "ibm866", "iso-8859-5"] {
        for text in ["Премиум", "подписка на год", "Иван Петров"] {
            assert_eq!(decode_strictly(&encoded(text, label)), Err(UnknownEncoding), "{label}");
        }
    }
    for text in ["я", "Plan В", "ООО", "№5", "Netflix с HBO"] {
        assert_eq!(decode_strictly(&encoded(text, "cp1251")), Err(UnknownEncoding), "{text}");
    }
    // The console's code page on Spanish Windows, and Mac Roman.
    for bytes in [&b"A\xa4o"[..], b"suscripci\xa2n", b"Jos\x82", b"P\x8erez"] {
        assert_eq!(decode_strictly(bytes), Err(UnknownEncoding));
    }
}

#[test]
fn text_that_mixes_utf_8_with_a_code_page_is_not_clearly_in_either() {
    for (unicode, western) in
        [("José", "Perú"), ("Núñez", "año"), ("São Paulo", "Inês"), ("Премиум", "Zoë")]
    {
        let mixed = [unicode.as_bytes(), b", ", &encoded(western, "cp1252")].concat();
        assert_eq!(decode_strictly(&mixed), Err(UnknownEncoding), "{unicode}");
    }
}

#[test]
fn a_declared_charset_is_honoured_unless_the_bytes_are_unicode() {
    for (content_type, content_encoding, label) in [
        (Some("application/json; Charset=\"Windows-1251\""), None, "cp1251"),
        (Some("text/plain;charset=win-1251;x=y"), Some("gzip"), "cp1251"),
        (None, Some("KOI8-R"), "koi8-r"),
    ] {
        let charset = Charset::declared(content_type, content_encoding).unwrap();
        for text in ["Премиум", "Её", "я", "ООО"] {
            assert_eq!(charset.decode(&encoded(text, label)).as_deref(), Some(text));
            assert_eq!(charset.decode(text.as_bytes()), None);
        }
    }
    assert_eq!(Charset::declared(Some("application/json"), Some("gzip")), None);
}

#[test]
fn only_a_string_that_loses_something_is_not_exact() {
    let is_exact = |text: &str| Json::parse(text).unwrap().is_exact();
    assert!([r#""a\ufffdb""#, r#""\ud83d\ude00""#, r#""\\u0000""#, "7"].into_iter().all(is_exact));
    assert!(![r#""a\u0000b""#, r#""a\ud800b""#, r#""\udc00""#].into_iter().any(is_exact));
    assert!(!is_exact(&decode(b"\"\0\x00\xd8\"\0")));
}

#[test]
fn a_count_is_not_read_with_a_dot_between_thousands() {
    let count = |text| Field::new("n", Json::parse(text).ok(), &Faults::default()).integer(0..=999);
    assert_eq!(["1.000", "1E+2", r#""1.0""#].map(count), [Some(1), Some(100), Some(1)]);
    assert_eq!(count(r#""100.000""#), None);
}

#[test]
fn a_guess_names_its_encoding() {
    let said = Guess::of(&encoded("Иван", "cp1251"), None).unwrap().to_string();
    assert_eq!(said, "is not UTF-8, and seems to be windows-1251");
    assert_eq!(Guess::of("Иван".as_bytes(), None), None);
    assert_eq!(Guess::of(b"MU\xa5OZ", "cp850".parse().ok()), None);
}
