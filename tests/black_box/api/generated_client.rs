//! A TypeScript client, generated from the OpenAPI document, compiled and run.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::Path;
use std::process::Command;

use serde_json::json;
use subgate_testkit::{Deployment, Topology, run, servers};

use crate::documentation::blocks;

#[tokio::test]
#[ignore = "needs Node.js"]
async fn a_generated_client_compiles_and_sends_the_guides_first_request() {
    let gateway = Deployment::start(Topology::Sqlite).await;
    let (source, dir) =
        (Path::new(env!("CARGO_MANIFEST_DIR")).join("../../tests/client"), gateway.dir());
    symlink(servers::node_modules(), dir.join("node_modules")).unwrap();
    for file in ["package.json", "tsconfig.json"] {
        fs::copy(source.join(file), dir.join(file)).unwrap();
    }
    let curl = blocks("guide.md", "sh").remove(0);
    let request = curl.split_once("-d '").unwrap().1.split_once('\'').unwrap().0;
    let program = fs::read_to_string(source.join("shop.ts")).unwrap();
    fs::write(dir.join("shop.ts"), program.replace("GUIDE_REQUEST", request)).unwrap();
    fs::write(dir.join("openapi.json"), gateway.api().get("/openapi.json").await.text).unwrap();

    let node = async |arguments: &[&str]| {
        run(Command::new("node").args(arguments).current_dir(dir)).await.expect(0)
    };
    node(&["node_modules/.bin/openapi-typescript", "openapi.json", "-o", "subgate.ts"]).await;
    node(&["node_modules/.bin/tsc"]).await;
    let seen = node(&["shop.js", gateway.api().url()]).await.json();

    let id = &gateway.api().only("/v1/subscriptions").await["id"];
    let expected = json!({
        "id": id, "holder": id, "listed": [id], "subjects": [id], "replayed": 200, "details": ["value"],
    });
    assert_eq!(seen, expected);
}
