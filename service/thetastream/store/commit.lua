#!lua
-- Stores each sensor's new state if its version is still the one the state was computed from.
-- The first line makes Redis refuse the whole script up front when it is out of memory.
--
-- A version is 16 bytes: 8 that name the writer, then 8 that it never uses twice. The field
-- `versions` holds the latest version of each recent writer, the current one first. A writer that
-- lost its reply sends the same write again, and finds its version there if the write had landed.
--
-- The field `turn` keeps a slow writer from starving: after repeated conflicts it claims the next
-- commit for a short lease, and writers that have waited less stand back.
--
-- A write whose first field is `format` is whole: it replaces every field. Only a whole write may
-- follow an older format, and none a newer one, so a sensor never holds a mixture of formats.
-- It also lists in the field `names` what a conflict returns: all but the pages of the record,
-- whose names start with #.
--
-- KEYS are sensors. ARGV[1] is the writer's format. Then, for each key: the expected version (""
-- to create), the new version ("" to check only), ms waited, ms of lease, n, and n words for HSET.
-- Each reply is 1 (stored), 0 (another writer's turn), or the sensor's fields (a conflict).

local WRITERS = 32
local FORMAT = tonumber(ARGV[1])

local function find(versions, prefix)
  for at = 1, #versions, 16 do
    if string.sub(versions, at, at + #prefix - 1) == prefix then return at end
  end
end

local function with_newest(versions, version)
  local at = find(versions, string.sub(version, 1, 8))
  if at then return version .. string.sub(versions, 1, at - 1) .. string.sub(versions, at + 16) end
  return version .. string.sub(versions, 1, 16 * (WRITERS - 1))
end

local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)

local function must_stand_back(turn, writer, since)
  if not turn or #turn ~= 24 then return false end
  local holder, held_since, expires = struct.unpack('<c8dd', turn)
  return holder ~= writer and now < expires and held_since <= since
end

local function names_in(words)
  local names = {'names', 'versions'}
  for at = 1, #words, 2 do
    if string.sub(words[at], 1, 1) ~= '#' then names[#names + 1] = words[at] end
  end
  return table.concat(names, ' ')
end

local function fields_of(key)
  local names, fields = redis.call('HGET', key, 'names'), {}
  if not names then return redis.call('HGETALL', key) end
  for name in string.gmatch(names, '%S+') do
    local value = redis.call('HGET', key, name)
    if value then table.insert(fields, name); table.insert(fields, value) end
  end
  return fields
end

local function commit(key, expected, version, waited, lease, ...)
  local stored = redis.pcall('HMGET', key, 'versions', 'turn', 'format')
  if stored.err then return {'format', ''} end
  local versions, turn, format = stored[1] or '', stored[2], tonumber(stored[3]) or math.huge
  local writer, since = string.sub(version, 1, 8), now - waited
  local whole = (...) == 'format'
  local suits = format == FORMAT or (format < FORMAT and (whole or version == ''))

  local current = suits and string.sub(versions, 1, 16) == expected
  if expected == '' then current = redis.call('EXISTS', key) == 0 end

  if current and version == '' then return 1 end
  if current then
    if must_stand_back(turn, writer, since) then return 0 end
    if whole then
      redis.call('DEL', key)
      redis.call('HSET', key, 'names', names_in({...}))
    end
    redis.call('HSET', key, 'versions', with_newest(versions, version), ...)
    if turn then redis.call('HDEL', key, 'turn') end
    return 1
  end
  if version ~= '' and find(versions, version) then
    -- WAIT covers only what its own connection wrote, so write something.
    redis.call('HSET', key, 'versions', versions)
    return 1
  end
  if lease > 0 and version ~= '' and suits and not must_stand_back(turn, writer, since) then
    redis.call('HSET', key, 'turn', struct.pack('<c8dd', writer, since, now + lease))
  end
  return fields_of(key)
end

local replies, at = {}, 2
for i, key in ipairs(KEYS) do
  local waited, lease, last = tonumber(ARGV[at + 2]), tonumber(ARGV[at + 3]), at + 4 + ARGV[at + 4]
  replies[i] = commit(key, ARGV[at], ARGV[at + 1], waited, lease, unpack(ARGV, at + 5, last))
  at = last + 1
end
return replies
