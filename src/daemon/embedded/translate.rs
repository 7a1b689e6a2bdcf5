//! Lets an MQTT 3.1.1 client talk to a broker that speaks MQTT 5.
//!
//! The packets differ only in the properties and reason codes that MQTT 5 adds. So those from the client get an empty
//! list of properties, and those from the broker lose theirs.

use std::io::{Error, ErrorKind, Result};

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};

const CONNECT: u8 = 1;
const CONNACK: u8 = 2;
const PUBLISH: u8 = 3;
const PUBACK: u8 = 4;
const PUBCOMP: u8 = 7;
const SUBSCRIBE: u8 = 8;
const SUBACK: u8 = 9;
const UNSUBSCRIBE: u8 = 10;
const UNSUBACK: u8 = 11;
const DISCONNECT: u8 = 14;

/// How the body of a CONNECT begins: the protocol's name, and then its level.
const START_OF_311: &[u8] = b"\0\x04MQTT\x04";
const START_OF_5: &[u8] = b"\0\x04MQTT\x05";
/// That start, the flags and the keep-alive.
const CONNECT_HEADER_BYTES: usize = 10;
const WILL_FLAG: u8 = 0x04;
const QOS_FLAGS: u8 = 0x06;
const PACKET_ID_BYTES: usize = 2;
/// Lengths are written seven bits to a byte, with the top bit set in all but the last.
const MORE: u8 = 0x80;
const MOST_LENGTH_BYTES: usize = 4;
/// Return codes of MQTT 3.1.1.
const SERVER_UNAVAILABLE: u8 = 3;
const SUBSCRIPTION_FAILED: u8 = 0x80;

pub struct Packet {
    /// Its type and flags.
    first: u8,
    body: Vec<u8>,
}

/// The length that these bytes begin with, and how many of them it takes.
fn leading_length(bytes: &[u8]) -> Option<(usize, usize)> {
    let taken = bytes.iter().take(MOST_LENGTH_BYTES).position(|byte| byte & MORE == 0)? + 1;
    Some((bytes[..taken].iter().rev().fold(0, |length, byte| (length << 7) | usize::from(byte & !MORE)), taken))
}

impl Packet {
    pub async fn read(from: &mut (impl AsyncRead + Unpin)) -> Result<Self> {
        let first = from.read_u8().await?;
        let mut digits = vec![from.read_u8().await?];
        while leading_length(&digits).is_none() && digits.len() < MOST_LENGTH_BYTES {
            digits.push(from.read_u8().await?);
        }
        let (length, _) = leading_length(&digits).ok_or(ErrorKind::InvalidData)?;
        let mut body = Vec::new();
        if from.take(length as u64).read_to_end(&mut body).await? < length {
            return Err(ErrorKind::UnexpectedEof.into());
        }
        Ok(Self { first, body })
    }

    pub async fn write(&self, to: &mut (impl AsyncWrite + Unpin)) -> Result<()> {
        let mut bytes = vec![self.first];
        let mut length = self.body.len();
        while length >= usize::from(MORE) {
            bytes.push(length as u8 | MORE);
            length >>= 7;
        }
        bytes.push(length as u8);
        bytes.extend(&self.body);
        to.write_all(&bytes).await
    }

    fn kind(&self) -> u8 {
        self.first >> 4
    }

    pub fn asks_for_mqtt_5(&self) -> bool {
        self.kind() == CONNECT && self.body.starts_with(START_OF_5)
    }

    fn end_of_text(&self, start: usize) -> Option<usize> {
        let length = u16::from_be_bytes(*self.body.get(start..)?.first_chunk()?);
        Some(start + size_of::<u16>() + usize::from(length))
    }

    /// Of a PUBLISH: past its topic, and its packet id if it has one.
    fn place_of_properties(&self) -> Option<usize> {
        Some(self.end_of_text(0)? + if self.first & QOS_FLAGS == 0 { 0 } else { PACKET_ID_BYTES })
    }

    fn add_empty_properties(&mut self, at: usize) -> Option<()> {
        (at <= self.body.len()).then(|| self.body.insert(at, 0))
    }

    fn remove_properties(&mut self, at: usize) -> Option<()> {
        let (length, taken) = leading_length(self.body.get(at..)?)?;
        let end = at + taken + length;
        (end <= self.body.len()).then(|| drop(self.body.drain(at..end)))
    }

    /// None if it is malformed.
    pub fn into_mqtt_5(mut self) -> Option<Self> {
        match self.kind() {
            CONNECT => {
                let flags = *self.body.strip_prefix(START_OF_311)?.first()?;
                self.body[..START_OF_5.len()].copy_from_slice(START_OF_5);
                if flags & WILL_FLAG != 0 {
                    let after_client_id = self.end_of_text(CONNECT_HEADER_BYTES)?;
                    self.add_empty_properties(after_client_id)?;
                }
                self.add_empty_properties(CONNECT_HEADER_BYTES)?;
            }
            PUBLISH => self.add_empty_properties(self.place_of_properties()?)?,
            SUBSCRIBE | UNSUBSCRIBE => self.add_empty_properties(PACKET_ID_BYTES)?,
            _ => {}
        }
        Some(self)
    }

    /// None if it is malformed, or ends the connection.
    pub fn into_mqtt_311(mut self) -> Option<Self> {
        match self.kind() {
            CONNACK => {
                let [flags, code] = *self.body.first_chunk()?;
                self.body = vec![flags, if code == 0 { 0 } else { SERVER_UNAVAILABLE }];
            }
            PUBLISH => self.remove_properties(self.place_of_properties()?)?,
            PUBACK..=PUBCOMP | UNSUBACK => self.body.truncate(PACKET_ID_BYTES),
            SUBACK => {
                self.remove_properties(PACKET_ID_BYTES)?;
                self.body[PACKET_ID_BYTES..].iter_mut().for_each(|code| *code = SUBSCRIPTION_FAILED.min(*code));
            }
            DISCONNECT => return None,
            _ => {}
        }
        Some(self)
    }
}

/// Passes packets on until either side ends.
pub async fn pass_on(
    mut from: impl AsyncRead + Unpin,
    mut to: impl AsyncWrite + Unpin,
    translate: fn(Packet) -> Option<Packet>,
) -> Result<()> {
    loop {
        let packet = translate(Packet::read(&mut from).await?).ok_or(Error::from(ErrorKind::InvalidData))?;
        packet.write(&mut to).await?;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_packet_that_is_cut_short_anywhere_is_refused_or_passed_on_without_a_panic() {
        let connect = b"\0\x04MQTT\x04\x06\0\x3c\0\x02id\0\x01t\0\x01w";
        let whole = Packet { first: CONNECT << 4, body: connect.to_vec() }.into_mqtt_5().unwrap();
        assert_eq!(whole.body, b"\0\x04MQTT\x05\x06\0\x3c\0\0\x02id\0\0\x01t\0\x01w");
        for (first, length) in (0..=u8::MAX).flat_map(|first| (0..connect.len()).map(move |length| (first, length))) {
            for translate in [Packet::into_mqtt_5, Packet::into_mqtt_311] {
                let translated = translate(Packet { first, body: connect[..length].to_vec() });
                assert!(translated.is_none_or(|packet| packet.body.len() <= length + 2));
            }
        }
    }
}
