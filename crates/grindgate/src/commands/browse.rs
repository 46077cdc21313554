//! `grindgate browse`.

use std::io::Write;
use std::path::PathBuf;

use anyhow::Context;
use grindgate_driver::ConfigProblem;
use grindgate_driver_opcua::{Browser, Offer, Variable};
use serde_json::json;

use crate::failure::bad_input;
use crate::runtime;
use crate::table::{Align, write_table};

const PASSWORD_VARIABLE: &str = "GRINDGATE_OPCUA_PASSWORD";
const LONGEST_VALUE_SHOWN: usize = 32;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The server, such as opc.tcp://192.0.2.10:4840
    url: String,
    /// List the security and log-ins that the server offers, and its thumbprint
    #[arg(long)]
    endpoints: bool,
    /// The browse path or node id to start from
    #[arg(long, value_name = "ADDRESS", default_value = "/Objects")]
    root: String,
    /// List only variables whose path or address holds this text, in any letter case
    #[arg(long, value_name = "TEXT", default_value = "", hide_default_value = true)]
    filter: String,
    /// Give addresses as browse paths, for a server whose node ids change with each download
    #[arg(long)]
    paths: bool,
    /// Stop after this many variables
    #[arg(long, value_name = "N", default_value_t = 2000)]
    limit: usize,
    /// One JSON object a line
    #[arg(long)]
    json: bool,
    /// How long to wait for each answer
    #[arg(long, value_name = "MS", default_value_t = 10_000)]
    timeout_ms: u32,
    #[command(flatten)]
    security: Security,
}

/// Each has the meaning of the source's setting of the same name.
#[derive(clap::Args)]
#[command(next_help_heading = "Security")]
struct Security {
    /// How messages are protected
    #[arg(long, default_value = "none", value_parser = ["none", "sign", "sign_and_encrypt"])]
    security: String,
    /// basic256sha256, aes128_sha256_rsaoaep or aes256_sha256_rsapss [default: the strongest]
    #[arg(long)]
    policy: Option<String>,
    /// Trust the server certificate with this SHA-1 thumbprint
    #[arg(long, value_name = "HEX")]
    server_thumbprint: Option<String>,
    /// Require the server's certificate to name the host in the URL [default: only if it is trusted
    /// through an authority]
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    check_host_name: Option<bool>,
    /// The gateway's data folder, so that both use one certificate and trust the same servers
    #[arg(long, value_name = "DIR", default_value = "data")]
    data_dir: PathBuf,
    /// The folder of certificates [default: opcua in the data folder]
    #[arg(long, value_name = "DIR")]
    pki_dir: Option<String>,
    /// The client's certificate, in place of a generated one
    #[arg(long, value_name = "FILE")]
    certificate: Option<String>,
    /// The key of --certificate
    #[arg(long, value_name = "FILE")]
    private_key: Option<String>,
    /// Log in as this user, with the password in $GRINDGATE_OPCUA_PASSWORD or --password-file
    #[arg(long)]
    username: Option<String>,
    /// A file that holds the password
    #[arg(long, value_name = "FILE", requires = "username")]
    password_file: Option<PathBuf>,
    /// Send the password even with --security none
    #[arg(long)]
    allow_unprotected_password: bool,
    /// Log in with this certificate
    #[arg(long, value_name = "FILE")]
    user_certificate: Option<String>,
    /// The key of --user-certificate
    #[arg(long, value_name = "FILE")]
    user_private_key: Option<String>,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let browser = browser(&args)?;
    let mut out = std::io::stdout().lock();
    if args.endpoints {
        let offers = runtime::block_on(async { Ok(browser.offers().await?) })?;
        let heading = ["SECURITY", "POLICY", "LOG-INS", "SERVER THUMBPRINT"];
        return print(&mut out, args.json, &offers, heading, offer_row);
    }
    let listing = runtime::block_on(async {
        let listed = browser.variables(&args.filter, args.limit).await;
        listed.map_err(|fault| {
            let message = as_options(&fault.to_string());
            let names_root = fault.cause.starts_with(&format!("`{}`", args.root.trim()));
            if names_root { bad_input(message) } else { anyhow::anyhow!(message) }
        })
    })?;
    let heading = ["ADDRESS", "TYPE", "ACCESS", "VALUE", if args.paths { "NODE" } else { "PATH" }];
    print(&mut out, args.json, &listing.variables, heading, |v| variable_row(v, args.paths))?;
    if listing.cut_short {
        tracing::warn!("there is more: narrow it with --root or --filter, or raise --limit");
    } else if listing.variables.is_empty() {
        tracing::warn!("no variable was found; try another --root, --filter or user");
    }
    Ok(())
}

fn browser(args: &Args) -> anyhow::Result<Browser> {
    if args.paths && !args.root.starts_with('/') {
        return Err(bad_input("--paths needs a --root that is a browse path, such as /Objects"));
    }
    let security = &args.security;
    let settings = json!({
        "endpoint": args.url,
        "timeout_ms": args.timeout_ms,
        "security": security.security,
        "policy": security.policy,
        "server_thumbprint": security.server_thumbprint,
        "check_host_name": security.check_host_name,
        "pki_dir": security.pki_dir,
        "certificate": security.certificate,
        "private_key": security.private_key,
        "username": security.username,
        "password": password(security)?,
        "allow_unprotected_password": security.allow_unprotected_password,
        "user_certificate": security.user_certificate,
        "user_private_key": security.user_private_key,
    });
    let config = serde_path_to_error::deserialize(settings)
        .map_err(|error| bad_input(format!("--{}: {}", error.path(), error.inner())))?;
    Browser::new(config, &args.root, &security.data_dir).map_err(|problems| {
        let line = |problem: &ConfigProblem| match &problem.address {
            Some(address) => format!("--root {address}: {}. {}", problem.cause, problem.fix),
            None => as_options(&format!("{}. {}", problem.cause, problem.fix)),
        };
        bad_input(problems.iter().map(line).collect::<Vec<_>>().join("\n"))
    })
}

/// The driver's advice names settings, which here are options.
fn as_options(advice: &str) -> String {
    let names = [
        ("`password`", "the password"),
        ("`endpoint`", "the URL"),
        (": true`", "`"),
        ("`check_host_name: false`", "`--check-host-name=false`"),
        ("`security: ", "`--security "),
    ];
    let mut advice =
        names.iter().fold(advice.to_owned(), |text, (old, new)| text.replace(old, new));
    for option in <Args as clap::Args>::augment_args(clap::Command::new("")).get_arguments() {
        if let Some(long) = option.get_long() {
            advice = advice.replace(&format!("`{}`", option.get_id()), &format!("`--{long}`"));
        }
    }
    advice
}

/// Never an argument, which every user of the computer could read in the list of processes.
fn password(security: &Security) -> anyhow::Result<Option<String>> {
    if security.username.is_none() {
        return Ok(None);
    }
    let password = match &security.password_file {
        Some(path) => std::fs::read_to_string(path)
            .map(|text| text.trim_end_matches(['\r', '\n']).to_owned())
            .with_context(|| format!("cannot read the password from {}", path.display())),
        None => std::env::var(PASSWORD_VARIABLE).ok().with_context(|| {
            format!("--username needs a password: set {PASSWORD_VARIABLE} or --password-file")
        }),
    };
    password.map(Some).map_err(|error| bad_input(format!("{error:#}")))
}

fn offer_row(offer: &Offer) -> [String; 4] {
    let thumbprint = offer.server_thumbprint.clone().unwrap_or_else(|| "-".into());
    [offer.security.into(), offer.policy.clone(), offer.logins.join(", "), thumbprint]
}

fn variable_row(variable: &Variable, paths: bool) -> [String; 5] {
    let Variable { address, path, data_type, value, .. } = variable;
    let (address, other) = if paths { (path, address) } else { (address, path) };
    let access = if variable.writable { "read, write" } else { "read" };
    let mut shown: String = value.chars().take(LONGEST_VALUE_SHOWN).collect();
    if shown != *value {
        shown += "...";
    }
    [yaml_text(address), data_type.clone(), access.into(), shown, other.clone()]
}

/// Quoted, so that it can be pasted into a configuration as it stands.
fn yaml_text(text: &str) -> String {
    let text = text.replace("${", "$${");
    if text.contains(char::is_control) {
        return json!(text).to_string();
    }
    format!("'{}'", text.replace('\'', "''"))
}

fn print<T: serde::Serialize, const N: usize>(
    out: &mut impl Write,
    as_json: bool,
    items: &[T],
    heading: [&str; N],
    row: impl Fn(&T) -> [String; N],
) -> anyhow::Result<()> {
    if as_json {
        for item in items {
            writeln!(out, "{}", serde_json::to_string(item)?)?;
        }
        return Ok(());
    }
    let mut rows = vec![heading.map(String::from)];
    rows.extend(items.iter().map(row));
    Ok(write_table(out, &[Align::Left], &rows)?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_pasted_into_yaml_comes_out_unchanged() {
        for address in [r#"ns=3;s="DB"."It's, a: #tag""#, "ns=2;s=R[u1,10]", "ns=2;s=a\u{1b}[2J"] {
            let pasted = format!("{{ address: {} }}", yaml_text(address));
            let parsed = serde_yaml::from_str::<serde_yaml::Value>(&pasted).unwrap();
            assert_eq!(parsed["address"].as_str(), Some(address));
        }
    }

    #[test]
    fn advice_about_settings_becomes_advice_about_options() {
        let advice =
            "Set `security: sign`, `server_thumbprint` or `allow_unprotected_password: true`.";
        let options =
            "Set `--security sign`, `--server-thumbprint` or `--allow-unprotected-password`.";
        assert_eq!(as_options(advice), options);
    }
}
