//! Finds a running gateway and calls its API.

use std::env;
use std::error::Error;
use std::net::{Ipv4Addr, Ipv6Addr};
use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::Args;
use http_body_util::{BodyExt, Full, Limited};
use hyper::body::{Bytes, Incoming};
use hyper::{Method, Request, Response, StatusCode, Uri, header};
use hyper_util::rt::TokioIo;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;
use tokio_rustls::rustls::pki_types::ServerName;

use super::Failure;
use crate::config::{Console, Token, TokenSource};
use crate::console::tls;

const TIMEOUT: Duration = Duration::from_secs(10);
const JSON: &str = "application/json";
const MAX_REPLY: usize = 256 << 20;

type Fault = Box<dyn Error + Send + Sync>;

/// The flags that say which gateway is meant.
#[derive(Args)]
#[command(next_help_heading = "Finding the gateway")]
pub struct Target {
    /// The gateway's configuration file, which gives its address and token
    #[arg(short, long, value_name = "FILE", env = "IWF_CONFIG")]
    config: Option<PathBuf>,
    /// The address of its console, such as http://127.0.0.1:8480
    #[arg(long, env = "IWF_URL")]
    url: Option<String>,
    /// Its token. Other users of this machine can read a command line: prefer IWF_CONSOLE_TOKEN
    #[arg(long, conflicts_with = "token_file")]
    token: Option<String>,
    /// A file that holds its token
    #[arg(long, value_name = "FILE")]
    token_file: Option<PathBuf>,
    /// For https: a PEM file with the console's certificate, or that of its issuer
    #[arg(long, value_name = "FILE", env = "IWF_CA_FILE")]
    ca_file: Option<PathBuf>,
}

pub struct Client {
    /// `host:port`.
    authority: String,
    token: Token,
    tls: Option<TlsConnector>,
}

#[derive(Deserialize)]
struct Refusal {
    error: String,
}

impl Target {
    pub fn client(&self) -> Result<Client, Failure> {
        let console = self.config.as_deref().map(Console::load).transpose()?;
        let (authority, is_tls) = match (&self.url, &console) {
            (Some(url), _) => authority_of(url)?,
            (None, Some(console)) => (authority_for(console)?, console.tls.is_some()),
            (None, None) => {
                return Err(Failure::usage(
                    "which gateway? Give --config FILE, or --url with a token",
                ));
            }
        };
        let own = console.as_ref().and_then(|console| Some(&console.tls.as_ref()?.certificate));
        let trusted = (self.ca_file.as_ref().or(own))
            .ok_or("https needs --ca-file, with the console's certificate or its issuer's");
        let tls = is_tls.then(|| tls::connector(trusted?)).transpose().map_err(Failure::usage)?;
        // With a file, the variable has already overridden that file's token.
        let variable = env::var("IWF_CONSOLE_TOKEN").ok().filter(|_| console.is_none());
        let token = self.token.clone().or(variable);
        let token = match (&self.token_file, token, console.map(|console| console.token)) {
            (Some(file), _, _) => Token::read(file).map_err(Failure::usage)?,
            (_, Some(token), _) => token.parse().map_err(Failure::usage)?,
            (_, _, Some(TokenSource::Given(token))) => token,
            (_, _, Some(TokenSource::Made(file))) => made_token(&file)?,
            (None, None, None) => {
                return Err(Failure::usage(
                    "--url needs a token; set IWF_CONSOLE_TOKEN, or give --token-file or --token",
                ));
            }
        };
        Ok(Client { authority, token, tls })
    }

    /// The state directory of the gateway that is meant, if that is on this machine.
    pub fn state_dir(&self) -> Option<PathBuf> {
        let file = self.config.as_deref().filter(|_| self.url.is_none())?;
        Some(Console::load(file).ok()?.state_dir)
    }
}

fn made_token(file: &Path) -> Result<Token, Failure> {
    Token::read(file).map_err(|error| match file.try_exists() {
        Ok(false) => Failure::unreachable(format!(
            "there is no token in {}, so the gateway has never run; start it with iwf run",
            file.display()
        )),
        _ => Failure::usage(error),
    })
}

/// With whether it is https.
fn authority_of(url: &str) -> Result<(String, bool), Failure> {
    let uri = url.parse::<Uri>().ok().filter(|uri| {
        matches!(uri.scheme_str(), None | Some("http" | "https")) && matches!(uri.path(), "" | "/")
    });
    let is_tls = uri.as_ref().is_some_and(|uri| uri.scheme_str() == Some("https"));
    let usual_port = if is_tls { 443 } else { 80 };
    match uri.as_ref().and_then(|uri| Some((uri.host()?, uri.port_u16().unwrap_or(usual_port)))) {
        Some((host, port)) => Ok((format!("{host}:{port}"), is_tls)),
        None => Err(Failure::usage("--url must be of the form http://127.0.0.1:8480")),
    }
}

fn authority_for(console: &Console) -> Result<String, Failure> {
    let mut address = console.listen;
    if address.port() == 0 {
        return Err(Failure::usage(
            "console.listen has port 0; give --url, from the gateway's log",
        ));
    }
    if address.ip().is_unspecified() {
        let ipv4 = address.is_ipv4();
        address.set_ip(if ipv4 { Ipv4Addr::LOCALHOST.into() } else { Ipv6Addr::LOCALHOST.into() });
    }
    Ok(address.to_string())
}

impl Client {
    pub async fn get<T: DeserializeOwned>(&self, route: &str) -> Result<T, Failure> {
        self.call(Method::GET, route, JSON, Vec::new()).await
    }

    pub async fn post<T: DeserializeOwned>(
        &self,
        route: &str,
        body: &impl Serialize,
    ) -> Result<T, Failure> {
        let body = serde_json::to_vec(body).map_err(Failure::failed)?;
        self.call(Method::POST, route, JSON, body).await
    }

    pub async fn delete<T: DeserializeOwned>(&self, route: &str) -> Result<T, Failure> {
        self.call(Method::DELETE, route, JSON, Vec::new()).await
    }

    pub async fn upload<T: DeserializeOwned>(
        &self,
        route: &str,
        wav: Vec<u8>,
    ) -> Result<T, Failure> {
        self.call(Method::POST, route, "audio/wav", wav).await
    }

    pub async fn download(&self, route: &str) -> Result<Bytes, Failure> {
        Ok(self.fetch(Method::GET, route, JSON, Vec::new()).await?.1)
    }

    async fn call<T: DeserializeOwned>(
        &self,
        method: Method,
        route: &str,
        kind: &str,
        body: Vec<u8>,
    ) -> Result<T, Failure> {
        let (status, body) = self.fetch(method, route, kind, body).await?;
        self.parse(status, &body)
    }

    fn parse<T: DeserializeOwned>(&self, status: StatusCode, body: &[u8]) -> Result<T, Failure> {
        serde_json::from_slice(body).map_err(|_| {
            Failure::failed(format!("{} answered {status}, but not as iwf does", self.url()))
        })
    }

    /// The body of an answer that has no end, such as that of `trace`.
    pub async fn stream(&self, route: &str) -> Result<Incoming, Failure> {
        Ok(self.open(Method::GET, route, JSON, Vec::new()).await?.into_body())
    }

    /// A successful answer, whole.
    async fn fetch(
        &self,
        method: Method,
        route: &str,
        kind: &str,
        body: Vec<u8>,
    ) -> Result<(StatusCode, Bytes), Failure> {
        self.read(self.open(method, route, kind, body).await?).await
    }

    /// The start of a successful answer.
    async fn open(
        &self,
        method: Method,
        route: &str,
        kind: &str,
        body: Vec<u8>,
    ) -> Result<Response<Incoming>, Failure> {
        let response = self.in_time(self.exchange(method, route, kind, body)).await?;
        if response.status().is_success() {
            return Ok(response);
        }
        let (status, body) = self.read(response).await?;
        let Refusal { error } = self.parse(status, &body)?;
        Err(Failure::failed(match status {
            StatusCode::UNAUTHORIZED => {
                format!("{error} (401); use the one that {} started with", self.url())
            }
            _ => error,
        }))
    }

    async fn read(&self, response: Response<Incoming>) -> Result<(StatusCode, Bytes), Failure> {
        let (head, body) = response.into_parts();
        Ok((head.status, self.in_time(Limited::new(body, MAX_REPLY).collect()).await?.to_bytes()))
    }

    async fn in_time<T>(&self, step: impl Future<Output = Result<T, Fault>>) -> Result<T, Failure> {
        let result = tokio::time::timeout(TIMEOUT, step).await;
        result.unwrap_or_else(|late| Err(late.into())).map_err(|error| {
            let url = self.url();
            let inner = error.downcast_ref().and_then(std::io::Error::get_ref);
            if inner.is_some_and(|inner| inner.is::<tokio_rustls::rustls::Error>()) {
                return Failure::failed(format!("TLS with {url} failed: {error}"));
            }
            Failure::unreachable(format!("no gateway answers at {url}: {error}; is it running?"))
        })
    }

    fn url(&self) -> String {
        format!("{}://{}", if self.tls.is_some() { "https" } else { "http" }, self.authority)
    }

    async fn exchange(
        &self,
        method: Method,
        route: &str,
        kind: &str,
        body: Vec<u8>,
    ) -> Result<Response<Incoming>, Fault> {
        let request = Request::builder()
            .method(method)
            .uri(format!("/api/v1/{route}"))
            .header(header::HOST, &self.authority)
            .header(header::AUTHORIZATION, format!("Bearer {}", self.token.reveal()))
            .header(header::CONTENT_TYPE, kind)
            .body(Full::new(Bytes::from(body)))?;
        let stream = TcpStream::connect(&self.authority).await?;
        let Some(tls) = &self.tls else { return send(stream, request).await };
        let host = self.authority.rsplit_once(':').map_or("", |(host, _)| host);
        let name = ServerName::try_from(host.trim_matches(['[', ']']).to_owned())?;
        send(tls.connect(name, stream).await?, request).await
    }
}

async fn send(
    stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
    request: Request<Full<Bytes>>,
) -> Result<Response<Incoming>, Fault> {
    let (mut sender, connection) =
        hyper::client::conn::http1::handshake(TokioIo::new(stream)).await?;
    tokio::spawn(connection);
    Ok(sender.send_request(request).await?)
}
