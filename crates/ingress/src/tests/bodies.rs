use std::io::Read;

use flate2::Compression;
use flate2::read::{DeflateEncoder, GzEncoder, ZlibEncoder};
use subgate_domain::Notice;

use super::*;
use crate::body::MAX_BYTES;

fn packed(mut encoder: impl Read) -> Vec<u8> {
    let mut bytes = Vec::new();
    encoder.read_to_end(&mut bytes).unwrap();
    bytes
}

fn gzip(body: &[u8]) -> Vec<u8> {
    packed(GzEncoder::new(body, Compression::fast()))
}

fn chunked(body: &[u8], chunk_bytes: usize) -> Vec<u8> {
    let head = "host: test\r\nconnection: close\r\ntransfer-encoding: chunked";
    let mut request = format!("POST {PATH} HTTP/1.1\r\n{head}\r\n\r\n").into_bytes();
    for chunk in body.chunks(chunk_bytes).chain([&[][..]]) {
        request.extend([format!("{:x}\r\n", chunk.len()).as_bytes(), chunk, b"\r\n"].concat());
    }
    request
}

fn padded(bytes: usize) -> Vec<u8> {
    let mut body = webhook(1);
    body.resize(bytes, b' ');
    body
}

#[tokio::test]
async fn every_label_and_packing_gives_the_same_body() {
    let (fixture, body) = (Fixture::plain().await, webhook(6));
    let cases = [
        ("content-type: application/json; charset=ISO-8859-1", body.clone()),
        ("content-type: text/plain", body.clone()),
        ("content-type: application/x-www-form-urlencoded", body.clone()),
        ("content-encoding: identity", body.clone()),
        ("content-encoding: UTF-8", body.clone()),
        ("content-encoding: GZIP", gzip(&body)),
        ("content-type: application/json", gzip(&body)),
        ("content-encoding: deflate", packed(ZlibEncoder::new(&body[..], Compression::fast()))),
        ("content-encoding: deflate", packed(DeflateEncoder::new(&body[..], Compression::fast()))),
    ];
    for (header, sent) in &cases {
        assert_eq!(fixture.post(PATH, &[header], sent).await.status, 200, "{header}");
    }
    assert_eq!(fixture.send(&chunked(&body, 7)).await.status, 200);
    assert_eq!(fixture.intake.bodies(), vec![body; cases.len() + 1]);
}

#[tokio::test]
async fn a_body_that_cannot_be_inflated_is_kept_as_it_came() {
    let fixture = Fixture::plain().await;
    let cut = &gzip(&webhook(6))[..30];
    fixture.post(PATH, &["content-encoding: gzip"], cut).await.assert(400, "not valid gzip");
    fixture.post(PATH, &["content-encoding: br"], b"\x0b").await.assert(400, "not supported");
    assert_eq!(fixture.intake.bodies(), [cut, b"\x0b"]);
    assert!(fixture.intake.kept().iter().all(|it| matches!(it.notice, Notice::Unreadable(_))));
}

#[tokio::test]
async fn the_limit_holds_to_the_byte_however_the_body_is_sent() {
    let fixture = Fixture::plain().await;
    let (largest, over) = (padded(MAX_BYTES), padded(MAX_BYTES + 1));
    assert_eq!(fixture.send(&head(PATH, &[], over.len())).await.status, 413);
    assert_eq!(fixture.send(&chunked(&over, 4096)).await.status, 413);
    assert_eq!(fixture.post(PATH, &[], &gzip(&over)).await.status, 413);
    assert!(fixture.intake.offered().is_empty());
    assert_eq!(fixture.post(PATH, &[], &largest).await.status, 200);
    assert_eq!(fixture.send(&chunked(&largest, 4096)).await.status, 200);
    assert_eq!(fixture.post(PATH, &[], &gzip(&largest)).await.status, 200);
}

#[tokio::test]
async fn a_body_that_stops_coming_is_a_408() {
    let fixture =
        Fixture::start(json!({"body_timeout": "100ms"}), monnet(), IntakeState::Healthy).await;
    assert_eq!(fixture.send(&[head(PATH, &[], 100), b"{".to_vec()].concat()).await.status, 408);
    assert!(fixture.intake.offered().is_empty());
}

#[tokio::test]
async fn damaged_compressed_bodies_are_all_kept() {
    let (fixture, mut random) = (Fixture::plain().await, fastrand::Rng::with_seed(4));
    for round in 0..100 {
        let mut body = gzip(&webhook(round));
        let index = random.usize(..body.len());
        body[index] = random.u8(..);
        let header = random.choice(["content-encoding: gzip", "content-encoding: deflate"]);
        let answer = fixture.post(PATH, header.as_slice(), &body).await;
        assert!(matches!(answer.status, 200 | 400), "{}", answer.text);
    }
    assert_eq!(fixture.intake.kept().len(), 100);
}
