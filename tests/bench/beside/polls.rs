//! Webhooks, reads and probes beside long polls that no event fits.

use std::time::{Duration, Instant};

use subgate_testkit::{Client, Deployment, Topology};
use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;
use tokio::time::sleep;

use super::milliseconds;
use crate::load::{CONNECTIONS, Workload};
use crate::rates::applied;
use crate::{seconds, spread};

const POLL: &[u8] =
    b"GET /v1/events?wait=60&type=payment.failed HTTP/1.1\r\nHost: localhost\r\n\r\n";
const READ: &str = "/v1/subscriptions?limit=1";

/// Webhooks a second, and the median time of a read meanwhile.
async fn under_load(gateway: &Deployment) -> (f64, f64) {
    let reads = async {
        let (began, mut times) = (Instant::now(), Vec::new());
        while began.elapsed().as_secs() < seconds() {
            times.push(milliseconds(async { gateway.api().get(READ).await.expect(200) }).await);
            sleep(Duration::from_millis(20)).await;
        }
        spread(times.into_iter())[1]
    };
    let (webhooks, read) =
        tokio::join!(applied(gateway, Workload::New, CONNECTIONS, seconds()), reads);
    (webhooks.per_second, read)
}

pub async fn measure(topology: Topology, polls: u64) {
    rlimit::increase_nofile_limit(polls + 1024).unwrap();
    let gateway = Deployment::start(topology).await;
    let (rate_before, read_before) = under_load(&gateway).await;
    let mut connections = Vec::new();
    for number in 0..polls {
        // The reader keeps its connection, since the polls may take all the others.
        if number % 50 == 0 {
            gateway.api().get(READ).await.expect(200);
        }
        let mut connection = TcpStream::connect(gateway.api().address()).await.unwrap();
        connection.write_all(POLL).await.unwrap();
        connections.push(connection);
    }
    let (rate, read) = under_load(&gateway).await;
    let prober = Client::new(gateway.api().url());
    let probe = milliseconds(async { prober.get("/readyz").await.expect(200) }).await;
    println!(
        "  {:10}{polls:5} polls: webhooks at {:.2} of the rate without, a read {read:.1} ms ({read_before:.1} without), /readyz {probe:.0} ms",
        format!("{topology:?}"),
        rate / rate_before
    );
}
