//! nginx with the file in `deploy/`, changed only as its comments tell a user to.

use std::fs;
use std::path::Path;
use std::process::Command;

use tokio::net::TcpStream;

use crate::{Client, Port, Running, until};

const SITE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../deploy/nginx/subgate.conf");
const USUAL_INGRESS: &str = "127.0.0.1:8080";

/// Stops when dropped.
pub struct Nginx {
    /// Trusts its certificate, if it has one.
    pub client: Client,
    _running: Running,
    _port: Port,
}

impl Nginx {
    /// Its logs and its certificate, `fullchain.pem`, are in `dir`.
    pub async fn start(dir: &Path, ingresses: &[&str]) -> Self {
        let (port, home) = (Port::reserve(), dir.to_str().unwrap());
        let identity = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
        fs::write(dir.join("fullchain.pem"), identity.cert.pem()).unwrap();
        fs::write(dir.join("key.pem"), identity.signing_key.serialize_pem()).unwrap();

        let site = fs::read_to_string(SITE).unwrap();
        let server = site.lines().find(|line| line.contains(USUAL_INGRESS)).unwrap();
        let servers: String =
            ingresses.iter().map(|at| server.replace(USUAL_INGRESS, at)).collect();
        let site = site
            .replace(server, &servers)
            .replace("listen 443", &format!("listen {}", port.address()))
            .replace("/etc/ssl/subgate", home)
            .replace("/var/log/nginx", home);
        let client = Client::new(&port.url()).over_tls(&identity.cert.pem());
        Self::serve(dir, &site, port, client).await
    }

    /// One server with these `location` blocks, and no TLS.
    pub async fn with_locations(dir: &Path, locations: &str) -> Self {
        let port = Port::reserve();
        let site = format!("server {{ listen {};\n{locations} }}", port.address());
        let client = Client::new(&port.url());
        Self::serve(dir, &site, port, client).await
    }

    async fn serve(dir: &Path, site: &str, port: Port, client: Client) -> Self {
        let home = dir.to_str().unwrap();
        let folders = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"];
        let folders = folders.map(|name| format!("{name}_temp_path {name};")).concat();
        let whole = format!(
            "daemon off; master_process off; pid nginx.pid; events {{}}
             http {{ access_log off; {folders}\n{site} }}"
        );
        fs::write(dir.join("nginx.conf"), whole).unwrap();

        let arguments = ["-e", "stderr", "-p", home, "-c", "nginx.conf"];
        let running = Running::start(Command::new("/usr/sbin/nginx").args(arguments));
        until(async || TcpStream::connect(port.address()).await.is_ok()).await;
        Self { client, _running: running, _port: port }
    }
}
