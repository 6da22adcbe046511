//! The hand-written peer: JSON in Redis strings, on one multiplexed connection.

use redis::aio::MultiplexedConnection;
use redis::io::tcp::TcpSettings;
use redis::{AsyncConnectionConfig, IntoConnectionInfo};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::Result;

pub const GET_JSON: &str = "`GET` + serde_json";

/// Clones share the connection.
#[derive(Clone)]
pub struct JsonStore(MultiplexedConnection);

impl JsonStore {
    pub async fn connect(url: &str) -> Result<Self> {
        let tcp = TcpSettings::default().set_nodelay(true);
        let client = redis::Client::open(url.into_connection_info()?.set_tcp_settings(tcp))?;
        let config = AsyncConnectionConfig::new()
            .set_connection_timeout(None)
            .set_response_timeout(None);
        let connection = client.get_multiplexed_async_connection_with_config(&config);
        Ok(Self(connection.await?))
    }

    pub async fn get<T: DeserializeOwned>(&mut self, key: &str) -> Result<Option<T>> {
        let json: Option<Vec<u8>> = redis::cmd("GET").arg(key).query_async(&mut self.0).await?;
        // Checking the UTF-8 at once is faster than `from_slice`, which does it string by string.
        let parse = |json: Vec<u8>| Ok(serde_json::from_str(str::from_utf8(&json)?)?);
        json.map(parse).transpose()
    }

    pub async fn set(&mut self, key: &str, value: &impl Serialize) -> Result {
        let mut set = redis::cmd("SET");
        set.arg(key).arg(serde_json::to_vec(value)?);
        Ok(set.arg("EX").arg(3600).exec_async(&mut self.0).await?)
    }

    /// Tells whether the key was there.
    pub async fn delete(&mut self, key: &str) -> Result<bool> {
        Ok(redis::cmd("DEL").arg(key).query_async(&mut self.0).await?)
    }
}
