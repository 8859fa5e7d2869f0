//! What only programs written for an earlier release need. subgate itself uses none of it.

use std::time::Duration;

use subgate_domain::Failure;
use url::Url;

use crate::Transport;

impl Transport {
    /// For a request whose reply says nothing beyond its status and its `Retry-After`.
    #[deprecated(since = "0.3.0", note = "use `post_webhook`")]
    pub async fn post(
        &self,
        url: &Url,
        headers: &[(&str, &str)],
        body: String,
    ) -> Result<(u16, Option<Duration>), Failure> {
        let reply = self.post_webhook(url, headers, body).await?;
        Ok((reply.status, reply.retry_after))
    }
}
