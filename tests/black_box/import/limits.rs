//! Files that would take gigabytes are refused by a stated limit, in little memory and time.

use std::process::Command;

use subgate_testkit::{Deployment, Topology, run, servers};

use super::assert_says;
use crate::documentation::shell;

/// 256 MB of memory, and 60 s of CPU time.
const CAPS: &str = "ulimit -d 250000 -t 60";

async fn refuses(cases: &[(&str, &str)]) {
    let gateway = Deployment::start(Topology::Sqlite).await;
    let url = gateway.api().url();
    for (case, limit) in cases {
        let mut write = Command::new(servers::python());
        write.args(["-c", include_str!("oversized.py"), case, "rows"]).current_dir(gateway.dir());
        run(&mut write).await.expect(0);
        let script = format!("{CAPS}; exec subgate import rows --account monnet --url {url}");
        let mut import = shell(gateway.dir(), &script);
        // Each thread's stack counts as memory, and there is one thread for each core.
        let refused = run(import.env("TOKIO_WORKER_THREADS", "2")).await.expect(6);
        assert_says(&refused.stderr, &[limit]);
    }
}

#[tokio::test]
#[ignore = "needs Python"]
async fn a_text_file_is_refused_before_its_memory_is_taken() {
    let open_quote = "row 2 is longer than 1 MiB; it may have a quotation mark that is not closed";
    refuses(&[("open_quote", open_quote), ("many_columns", "more than 16,384 columns")]).await;
}

#[tokio::test]
#[ignore = "needs Python"]
async fn a_workbook_is_refused_before_its_memory_is_taken() {
    refuses(&[
        ("long_string", "a row or a text of more than 4 MiB"),
        ("repeated_string", "a row with more than 1 MiB of text"),
        ("many_strings", "more than 4,000,000 different texts"),
        ("ods_cells", "more than 2,000,000 cells"),
        ("ods_text", "more than 64 MiB"),
    ])
    .await;
}
