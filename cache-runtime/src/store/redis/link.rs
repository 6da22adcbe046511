//! One connection to one server.

use std::convert::Infallible;
use std::fmt::Display;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use redis::aio::{MultiplexedConnection, PubSub};
use redis::{
    AsyncConnectionConfig, ErrorKind, Pipeline, ProtocolVersion, RedisConnectionInfo, RedisError,
    Value,
};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio_util::task::AbortOnDropHandle;

use super::address::{Address, Credentials};
use super::progress::{Counted, Progress};
use super::reply::{self, Trouble};
use super::tracking::Pushes;
use crate::store::StoreError;
use crate::tasks::unless_silent;

/// Added to the timeout, so that a large pipeline is not taken for an outage.
const PER_COMMAND: Duration = Duration::from_micros(100);

trait Socket: AsyncRead + AsyncWrite + Unpin + Send {}
impl<T: AsyncRead + AsyncWrite + Unpin + Send> Socket for T {}

pub(super) struct Dialer {
    pub timeout: Duration,
    #[cfg(feature = "tls")]
    pub tls: Option<super::tls::Tls>,
}

pub(super) struct Link {
    pub address: Address,
    /// Only a RESP3 connection has them.
    pub pushes: Option<Arc<Pushes>>,
    connection: MultiplexedConnection,
    progress: Arc<Progress>,
    timeout: Duration,
    /// The task that reads and writes the socket.
    _driver: AbortOnDropHandle<()>,
}

/// Why a pipeline got no replies. Its commands may have run.
pub(super) enum Broken {
    Closed(StoreError),
    TimedOut(StoreError),
}

impl From<Broken> for StoreError {
    fn from(broken: Broken) -> Self {
        let (Broken::Closed(error) | Broken::TimedOut(error)) = broken;
        error
    }
}

pub(super) fn unreachable(address: &Address, why: impl Display) -> StoreError {
    StoreError::Unreachable(format!("Redis at {address}: {why}").into())
}

pub(super) fn denied(address: &Address, why: impl Display) -> StoreError {
    StoreError::Denied(format!("Redis at {address}: {why}").into())
}

impl Dialer {
    /// With `pushes` it tries RESP3 first. Any failure but silence is left for RESP2 to explain.
    pub async fn link(
        &self,
        address: &Address,
        credentials: &Credentials,
        pushes: Option<Arc<Pushes>>,
    ) -> Result<Link, StoreError> {
        let pushes = &pushes;
        let resp3 = |socket| async move {
            let link = self.greet(address, socket, credentials, pushes.clone());
            let link = link.await.ok()?;
            // `HELLO` accepts a password that the server has no use for. A subscription's `AUTH` would not.
            let is_sound = credentials.username.is_some() || link.log_in(credentials).await.is_ok();
            is_sound.then_some(link)
        };
        let connect = async {
            if pushes.is_some()
                && let Some(link) = resp3(self.socket(address).await?).await
            {
                return Ok(link);
            }
            let (socket, nobody) = (self.socket(address).await?, Credentials::default());
            let link = self.greet(address, socket, &nobody, None).await?;
            link.log_in(credentials).await?;
            if pushes.is_none() {
                return Ok(link);
            }
            // The server may have come back between the two attempts, and must not be polled for that.
            Ok(resp3(self.socket(address).await?).await.unwrap_or(link))
        };
        self.in_time(address, connect).await
    }

    async fn greet(
        &self,
        address: &Address,
        socket: Box<dyn Socket>,
        credentials: &Credentials,
        pushes: Option<Arc<Pushes>>,
    ) -> Result<Link, StoreError> {
        let mut config = AsyncConnectionConfig::new().set_response_timeout(None);
        let mut info = login(credentials);
        if let Some(pushes) = pushes.clone() {
            info = info.set_protocol(ProtocolVersion::RESP3);
            config = config.set_push_sender(move |push| {
                pushes.handle(&push);
                Ok::<(), Infallible>(())
            });
        }
        let progress = Arc::default();
        let socket = Counted::new(socket, &progress);
        let connected = MultiplexedConnection::new_with_config(&info, socket, config).await;
        let (connection, driver) = connected.map_err(|error| handshake_failure(address, &error))?;
        Ok(Link {
            address: address.clone(),
            pushes,
            connection,
            progress,
            timeout: self.timeout,
            _driver: AbortOnDropHandle::new(tokio::spawn(driver)),
        })
    }

    pub async fn subscription(
        &self,
        address: &Address,
        credentials: &Credentials,
        channel: &str,
    ) -> Result<PubSub, StoreError> {
        let connect = async {
            let socket = self.socket(address).await?;
            let mut pubsub = PubSub::new(&login(credentials), socket)
                .await
                .map_err(|error| handshake_failure(address, &error))?;
            match pubsub.subscribe(channel).await {
                Ok(()) => Ok(pubsub),
                Err(error) if error.is_io_error() => Err(unreachable(address, error)),
                Err(error) => Err(StoreError::Refused(error.to_string().into())),
            }
        };
        self.in_time(address, connect).await
    }

    async fn in_time<T>(
        &self,
        address: &Address,
        step: impl Future<Output = Result<T, StoreError>>,
    ) -> Result<T, StoreError> {
        let late = || unreachable(address, format_args!("no connection in {:?}", self.timeout));
        unless_silent(self.timeout, step).await.ok_or_else(late)?
    }

    async fn socket(&self, address: &Address) -> Result<Box<dyn Socket>, StoreError> {
        self.open(address).await.map_err(|error| {
            #[cfg(feature = "tls")]
            if let Some(refusal) = super::tls::refusal(&error) {
                return denied(address, format_args!("{refusal}: {error}"));
            }
            unreachable(address, error)
        })
    }

    async fn open(&self, address: &Address) -> io::Result<Box<dyn Socket>> {
        match address {
            Address::Tcp(host, port) => {
                let stream = TcpStream::connect((host.as_str(), *port)).await?;
                stream.set_nodelay(true)?;
                #[cfg(feature = "tls")]
                if let Some(tls) = &self.tls {
                    return Ok(Box::new(tls.secure(host, stream).await?));
                }
                Ok(Box::new(stream))
            }
            #[cfg(unix)]
            Address::Unix(path) => Ok(Box::new(tokio::net::UnixStream::connect(path).await?)),
            #[cfg(not(unix))]
            Address::Unix(_) => Err(io::Error::other("this system has no Unix sockets")),
        }
    }
}

/// It selects no database, since the crate would drop the code of that command's error.
fn login(Credentials { username, password }: &Credentials) -> RedisConnectionInfo {
    let mut info = RedisConnectionInfo::default().set_skip_set_lib_name();
    if let Some(username) = username {
        // Without a password the crate would skip AUTH, and we would be the default user.
        info = info.set_username(&username.0).set_password("");
    }
    if let Some(password) = password {
        info = info.set_password(&password.0);
    }
    info
}

/// The crate takes any error in reply to `AUTH` for a wrong password, and drops the server's words.
fn handshake_failure(address: &Address, error: &RedisError) -> StoreError {
    match error.kind() {
        ErrorKind::Io => unreachable(address, error),
        _ => unreachable(address, "it did not accept the connection"),
    }
}

impl Link {
    /// One reply for each command; a command's own error is a `Value::ServerError`.
    pub async fn send(&self, pipeline: &Pipeline) -> Result<Vec<Value>, Broken> {
        let (count, timeout) = (pipeline.len(), self.timeout);
        let limit = timeout + PER_COMMAND * u32::try_from(count).unwrap_or(u32::MAX);
        let mut connection = self.connection.clone();
        let replies = connection.send_packed_commands(pipeline, 0, count);
        let error = |why: &dyn Display| unreachable(&self.address, why);
        match self.progress.watch(limit, replies).await {
            Some(Ok(replies)) if replies.len() == count => Ok(replies),
            Some(Ok(_)) => Err(Broken::Closed(error(&"it sent too few replies"))),
            Some(Err(why)) => Err(Broken::Closed(error(&why))),
            None => Err(Broken::TimedOut(error(&format_args!(
                "no reply in {timeout:?}"
            )))),
        }
    }

    /// Only an answer that blames the credentials is a denial. The server's own words are left out,
    /// since an error may quote the command that failed.
    pub async fn log_in(&self, credentials: &Credentials) -> Result<(), StoreError> {
        let password = credentials.password.as_ref().map_or("", |it| &it.0);
        let reply = match (&credentials.username, password) {
            (None, "") => return Ok(()),
            (None, _) => self.call(&["AUTH", password]).await?,
            (Some(username), _) => self.call(&["AUTH", &username.0, password]).await?,
        };
        let address = &self.address;
        let error = match &reply {
            Value::Okay => return Ok(()),
            Value::ServerError(error) => error,
            _ => return Err(unreachable(address, "the reply is not Redis's")),
        };
        let says = |text| error.details().is_some_and(|it| it.contains(text));
        Err(match (error.code(), reply::trouble(&reply, address)) {
            ("LOADING" | "BUSY", _) => unreachable(address, "it is busy"),
            ("DENIED", _) => denied(address, "it is in protected mode"),
            (_, Some(Trouble::Unavailable(error))) => error,
            _ if says("without any password") => {
                denied(address, "it has no password, but one is given")
            }
            (code, _) if code == "WRONGPASS" || says("invalid") || says("unknown command") => {
                denied(address, "it rejected the username or password")
            }
            _ => unreachable(address, "it cannot take a login now"),
        })
    }

    /// Sends one command.
    pub async fn call(&self, command: &[&str]) -> Result<Value, StoreError> {
        let mut pipeline = Pipeline::new();
        pipeline.add_command(redis::Cmd::new().arg(command).take());
        Ok(self.send(&pipeline).await?.pop().unwrap_or_default())
    }
}
